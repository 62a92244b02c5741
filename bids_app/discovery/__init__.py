"""Finding what to analyse: datasets, subjects, runs, and saved participant results."""
