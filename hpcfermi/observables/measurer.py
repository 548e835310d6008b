"""One measurement of a chain: the reweighting factor R, and the observables."""

import cmath
from typing import Any

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.engine import Engine, Evaluation
from hpcfermi.engines.greens import displaced_greens, equal_time_greens
from hpcfermi.model.vertex import build_vertex
from hpcfermi.observables.correlators import Correlators
from hpcfermi.observables.equal_time import basic_observables, site_densities


class Measurer:
    """Measures with `full`, the engine of the full vertex, whichever vertex was sampled."""

    def __init__(self, full: Engine) -> None:
        self._engine = full
        theory, job = full.theory, full.theory.job
        self._level = job.run.measure
        self._cubic = job.fermions.geometry == "cubic"
        self._vertex = full.vertex
        if full.real_basis and (self._cubic or self._level == "all"):
            self._vertex = build_vertex(job, theory.modes, full.algebra.rows, real=False)
        if self._level == "all":
            self._correlators = Correlators(theory, full.algebra, self._vertex)

    def measure(self, field: Array, evaluation: Evaluation, log_weight: float) -> dict[str, Any]:
        """The series of docs/runs.md, given the full vertex's evaluation and the sampled log W."""
        log_r = evaluation.determinants.log_product - log_weight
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
        """The fermion observables on one field, complex in general."""
        if self._level == "phase":
            return {}
        engine = self._engine
        greens = equal_time_greens(engine, field, evaluation.loops)
        values = basic_observables(engine.theory, engine.algebra, greens)
        if self._cubic:
            up, down = (site_densities(engine.algebra, self._vertex, green) for green in greens)
            values["double_occupancy"] = (up * down).mean()
        if self._level == "all":
            values |= self._correlators(displaced_greens(engine, field))
        return values
