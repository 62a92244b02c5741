"""Running workflows: processes, resources, logs and failures."""
