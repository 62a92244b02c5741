"""Variable selection across subjects: the interface, published files and report sections."""
