"""First-level designs, from options or from a BIDS Stats Model."""
