"""Connectivity between regions: interfaces, published files and report sections."""
