"""The space of NIfTI volumes: their files, their geometry and their pictures."""
