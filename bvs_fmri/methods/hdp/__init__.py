"""The multi-subject model: interfaces, published files and report sections."""
