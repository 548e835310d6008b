"""Builds the engine that a job asks for."""

from typing import Any

from hpcfermi.engines.engine import Engine
from hpcfermi.engines.lapack import LapackAlgebra
from hpcfermi.engines.petsc.engine import PetscEngine
from hpcfermi.job.schema import Job
from hpcfermi.model.theory import build_theory


def build_engine(job: Job, comm: Any = None) -> Engine:
    """The engine for the job's own vertex. Only `petsc` uses `comm`, the ranks of one chain."""
    if job.engine == "petsc":
        return PetscEngine(build_theory(job), comm)
    # `single` is the paper's method, which used the complex matrix.
    real_basis = job.run.update != "single"
    return Engine(build_theory(job), LapackAlgebra(job.modes), real_basis)
