"""Benchmarks of adaptive smoothing."""
