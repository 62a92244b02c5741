"""Spaces of cortical vertices and subcortical voxels, in CIFTI and GIFTI files."""
