"""One measurement of a chain: the reweighting factor R, and the observables."""

import cmath
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.engine import Engine, Evaluation
from hpcfermi.engines.greens import displaced_greens, equal_time_greens
from hpcfermi.model.determinants import wrapped
from hpcfermi.model.vertex import Vertex, build_vertex
from hpcfermi.observables.base import Observable
from hpcfermi.observables.catalogue import observables_of
from hpcfermi.observables.correlators import Correlators
from hpcfermi.observables.sample import Sample


class Measurer:
    """Measures the job's observables and any `own` ones.

    `full` is the engine of the full vertex, whichever vertex the chains sample.
    """

    def __init__(self, full: Engine, own: Sequence[Observable] = ()) -> None:
        self._engine = full
        self._observables = [*observables_of(full.theory.job), *own]

    def measure(self, field: Array, evaluation: Evaluation, log_weight: float) -> dict[str, Any]:
        """The series of docs/runs.md, given the full vertex's evaluation and the sampled log W."""
        log_r = evaluation.determinants.log_product - log_weight
        if shift := self._engine.theory.job.shift:
            log_r = wrapped(log_r - 1j * shift * field.sum())
        record = {
            "log_abs_r": log_r.real,
            "arg_r": log_r.imag,
            "log_weight": log_weight,
            "field_mean": field.mean(),
        }
        phase = cmath.exp(1j * log_r.imag)
        observables = self.observables(field, evaluation)
        return record | {name: np.real(phase * value).copy() for name, value in observables.items()}

    def observables(self, field: Array, evaluation: Evaluation) -> dict[str, Any]:
        """The value on one field of each series that the observables store; complex in general."""
        if not self._observables:
            return {}
        engine = self._engine
        values: dict[str, Any] = {}
        sample = Sample(
            engine.algebra,
            equal_time_greens(engine, field, evaluation.full_products),
            lambda: self._vertex,
            lambda: self._correlators(displaced_greens(engine, field)),
        )
        for observable in self._observables:
            value = observable.estimate(sample)
            values |= value if isinstance(value, dict) else {observable.name: value}
        return values

    @cached_property
    def _vertex(self) -> Vertex:
        """The vertex in the basis of modes, which is that of the Green functions."""
        engine = self._engine
        if not engine.real_basis:
            return engine.vertex
        return build_vertex(engine.theory.job, engine.algebra.rows, real=False)

    @cached_property
    def _correlators(self) -> Correlators:
        return Correlators(self._engine.theory, self._engine.algebra, self._vertex)
