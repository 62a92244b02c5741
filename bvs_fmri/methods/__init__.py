"""The models that follow a first level or a group design: each one's fit, files and report."""
