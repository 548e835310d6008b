"""A Hamiltonian and its ensemble as numbers: see docs/methods.md. It reads no key."""
