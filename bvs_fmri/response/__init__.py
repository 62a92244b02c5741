"""An analysis's response: learning it from runs, and what is published of it."""
