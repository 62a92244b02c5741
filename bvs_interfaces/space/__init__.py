"""Geometry: the only package that knows masks, affines and image formats."""
