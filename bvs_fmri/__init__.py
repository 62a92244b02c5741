"""Bayesian task-fMRI analysis on images and tables."""
