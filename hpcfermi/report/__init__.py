"""Tables, figures and pages for stored runs. Needs neither MPI nor PETSc."""
