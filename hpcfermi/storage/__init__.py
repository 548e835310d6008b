"""The run directory and its HDF5 format, as docs/runs.md describes them."""
