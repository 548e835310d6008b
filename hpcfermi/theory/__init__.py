"""A Hamiltonian and its ensemble as numbers: the mathematics of docs/model.md. It reads no key."""
