"""Charts, and pictures of the brain."""
