"""Plot functions. They take arrays and write PNG files, and know nothing of nipype."""
