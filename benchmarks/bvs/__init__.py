"""Benchmarks of spatial Bayesian variable selection."""
