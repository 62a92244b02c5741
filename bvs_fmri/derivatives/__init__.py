"""The output dataset: its names, its records, and safe publication into it."""
