"""Benchmarks on the cortical surface."""
