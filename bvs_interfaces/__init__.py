"""nipype interfaces, one for each stage. Only the names in ``__all__`` are public."""
