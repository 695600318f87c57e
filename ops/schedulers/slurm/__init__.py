"""All that we know of Slurm."""
