"""The processes of a job and their machine: ranks, cores, memory, signals and time limits."""
