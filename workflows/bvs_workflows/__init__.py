"""nipype workflow factories. Only the names in ``__all__`` are public."""
