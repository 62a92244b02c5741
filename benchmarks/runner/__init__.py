"""Runs the benchmark commands that the docs name, and replaces the tables below them."""
