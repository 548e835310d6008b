"""From the keys of a job to its `Theory`. No MPI, and no files but the job's own."""
