"""The multi-subject model: the fit, its files, methods text and report sections."""
