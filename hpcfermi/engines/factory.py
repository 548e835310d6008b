"""Finds the engine that a job asks for. A `Blueprint` with a name is found without being listed."""

from typing import Any

from hpcfermi.engines.base import Blueprint
from hpcfermi.engines.dense import local  # noqa: F401
from hpcfermi.engines.low_rank import blueprint as low_rank  # noqa: F401
from hpcfermi.engines.petsc import blueprint as petsc  # noqa: F401
from hpcfermi.fields.setup import Setup
from hpcfermi.job.checking import checked_choice
from hpcfermi.support.declarations import named_subclasses
from hpcfermi.support.errors import InputError


def blueprint_of(setup: Setup) -> Blueprint:
    """That of the job's engine, in the job's layout."""
    kinds = named_subclasses(Blueprint)
    checked_choice("run.engine", setup.run.engine, ["auto", *kinds])
    kind = kinds[setup.run.chosen_engine]
    if setup.theory.is_ground_state and not kind.projects:
        raise InputError(
            f'run.engine: "{kind.name}" has no ground state, which takes one column a particle and '
            "no whole matrix; remove the key, and any run.ranks_per_matrix"
        )
    return kind(setup).for_ensemble()


def volunteers(setup: Setup) -> list[str]:
    """The engines that "auto" is to weigh against the dense ones for this job."""
    return [name for name, kind in named_subclasses(Blueprint).items() if kind.volunteers(setup)]


def build_engine(setup: Setup, comm: Any = None, complex_only: bool = False) -> Any:
    """The `Engine` for the job's own vertex. Collective; one rank by itself needs no `comm`."""
    return blueprint_of(setup).build(comm, complex_only)
