"""Adaptive smoothing: interfaces, published files and report sections."""
