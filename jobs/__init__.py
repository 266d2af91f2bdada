"""Built-in case files and SLURM scripts."""
