"""Spatial variable selection: the fit, its files, methods text and report sections."""
