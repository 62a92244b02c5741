"""Benchmarks of the multi-subject model."""
