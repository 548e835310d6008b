"""The eigenvalues of a field's fermion matrices, by SLEPc."""
