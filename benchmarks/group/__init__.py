"""Benchmarks of the second-level model."""
