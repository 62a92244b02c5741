"""Spatial variable selection: interfaces, published files and report sections."""
