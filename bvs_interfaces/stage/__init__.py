"""What every stage shares: the base class, bundles, figures, progress and problems."""
