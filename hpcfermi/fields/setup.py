"""What engines, updates and measurements see of a job."""

from typing import NamedTuple, Protocol

from hpcfermi.job.schema import RunKeys
from hpcfermi.theory.theory import Theory


class Setup(Protocol):
    """A theory, and how it is to be sampled. A job is one, and so is an engine."""

    @property
    def theory(self) -> Theory: ...

    @property
    def run(self) -> RunKeys: ...


class GivenSetup(NamedTuple):
    """That of a theory which no job states, such as the one that chains are reweighted to."""

    theory: Theory
    run: RunKeys
