"""Benchmarks of the dynamic linear model."""
