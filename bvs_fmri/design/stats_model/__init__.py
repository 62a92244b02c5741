"""BIDS Stats Models: reading them, and turning their nodes into designs."""
