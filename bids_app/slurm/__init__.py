"""``bvs-fmri-slurm``: a whole study as a Slurm array job and a group job."""
