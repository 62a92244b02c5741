"""Benchmarks. Run one with ``python -m benchmarks.<method>.<name>``."""
