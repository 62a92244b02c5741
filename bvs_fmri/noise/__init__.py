"""Prewhitening: interfaces, published files and report sections."""
