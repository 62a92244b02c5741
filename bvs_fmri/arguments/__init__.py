"""From the arguments of nilearn's models to the sources, settings and contrasts of ours."""
