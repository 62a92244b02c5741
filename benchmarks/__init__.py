"""Benchmarks. ``python -m benchmarks`` runs them and puts their tables in the docs."""
