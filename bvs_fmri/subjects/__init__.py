"""Saved results, participants' covariates, and designs across subjects."""
