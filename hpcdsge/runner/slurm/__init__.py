"""Running jobs and pools under SLURM."""
