"""Determinants, Green functions and spectra, on one rank or on a group of ranks."""
