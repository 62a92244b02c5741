"""The ``bvs-fmri`` command: its environment, its parser, and one call from start to end."""
