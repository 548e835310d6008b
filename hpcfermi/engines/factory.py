"""Builds the engine that a job asks for."""

from typing import Any

from hpcfermi.engines.engine import Engine, uses_real_basis
from hpcfermi.engines.lapack import LapackAlgebra
from hpcfermi.engines.petsc.engine import PetscEngine
from hpcfermi.engines.shared import SharedEngine
from hpcfermi.model.job import Job
from hpcfermi.model.theory import build_theory
from hpcfermi.ranks import subgroup


def build_engine(job: Job, comm: Any = None, complex_only: bool = False) -> Engine:
    """The engine for the job's own vertex, on the ranks of one chain. Collective.

    The `local` engine with one rank for each chain needs no `comm`.
    """
    team: Engine
    if job.engine == "petsc":
        own = subgroup(comm, job.ranks_per_matrix) if job.teams > 1 else comm
        team = PetscEngine(build_theory(job), own)
    else:
        real_basis = uses_real_basis(job) and not complex_only
        team = Engine(build_theory(job), LapackAlgebra(job.modes), real_basis)
    if job.teams == 1:
        return team
    return SharedEngine(team, subgroup(comm, job.ranks_per_matrix, across=True))
