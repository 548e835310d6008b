"""Batch scripts for SLURM, and the example files that `init` writes."""
