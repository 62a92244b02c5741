"""Connectivity between regions: the fit, its files, methods text and report sections."""
