"""Readers of users' files. Each names the file, the place and the remedy when it refuses one."""
