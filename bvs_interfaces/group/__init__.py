"""The second-level model on files: saved estimates, designs across subjects, and results."""
