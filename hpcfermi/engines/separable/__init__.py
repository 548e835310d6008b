"""The free step between sites, one axis at a time, for the dense and low-rank engines."""
