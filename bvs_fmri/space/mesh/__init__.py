"""Triangle meshes of the cortex: their files, the standard ones, and the choice among them."""
