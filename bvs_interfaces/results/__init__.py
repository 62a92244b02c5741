"""The publisher of maps, cluster tables and report sections for all voxelwise methods."""
