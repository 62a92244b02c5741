"""What the user asked for: the general options, and their values in one call."""
