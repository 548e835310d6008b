"""Builds the engine that a job asks for."""

from typing import Any

from hpcfermi.engines.engine import Engine, uses_real_basis
from hpcfermi.engines.lapack import LapackAlgebra
from hpcfermi.engines.petsc.engine import PetscEngine
from hpcfermi.model.job import Job
from hpcfermi.model.theory import build_theory


def build_engine(job: Job, comm: Any = None, complex_only: bool = False) -> Engine:
    """The engine for the job's own vertex. Only `petsc` uses `comm`, the ranks of one chain."""
    if job.engine == "petsc":
        return PetscEngine(build_theory(job), comm)
    real_basis = uses_real_basis(job) and not complex_only
    return Engine(build_theory(job), LapackAlgebra(job.modes), real_basis)
