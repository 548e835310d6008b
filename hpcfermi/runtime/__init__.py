"""Ranks, threads, signals, wall time and progress: running a job on a machine."""
