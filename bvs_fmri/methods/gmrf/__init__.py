"""Adaptive smoothing: the fit, its files, methods text and report sections."""
