"""Benchmarks of the temporal noise models and of a subject's null maps."""
