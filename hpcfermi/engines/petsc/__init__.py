"""The `petsc` engine: one chain on a group of ranks. Only `library` works without PETSc."""
