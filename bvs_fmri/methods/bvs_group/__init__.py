"""Variable selection across subjects: the fit, its files, methods text and report sections."""
