"""The mathematics of docs/model.md in NumPy, for any range of rows. No MPI and no I/O."""
