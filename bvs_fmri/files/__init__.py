"""Text, tables, file names and stored formats. A refusal names the file and the remedy."""
