"""Errors and warnings for stored runs. Needs neither MPI nor PETSc."""
