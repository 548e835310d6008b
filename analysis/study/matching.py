"""The responses of each theory as smooth functions of its coupling, and the matching of theories.

All responses are in units of 2N₀, the free gas's value at T = 0. A coupling is u = gN₀.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize

from hpcfermi.model.job import Job
from hpcfermi.planning.loading import load_job
from hpcfermi.support.arrays import Array

from .perturbation import second_order
from .plan import N0, THEORIES, TIME_STEP, gas
from .results import Pair, Record, Results, having, propagate, time_step
from .sampling import JOBS

_UNITS = {"dm_dh": 2 * N0, "dn_dmu": 2 * N0, "fermi_step": 1.0}
# The two rings of modes whose occupations differ by `fermi_step`: |p|²/δp² and δp = 1/3.
_RINGS = np.array([5, 13]) / 9


@functools.cache
def job_of(theory: str, coupling: float) -> Job:
    """The job of a theory at T = 0.2 and the study's usual time step."""
    name, settings = gas(theory, coupling)
    return load_job(JOBS / f"{name}.toml", settings)


@functools.cache
def free_value(theory: str, name: str) -> float:
    """An observable without interaction, on the theory's own modes."""
    job = job_of(theory, 0)
    if name == "fermi_step":
        inner, outer = 1 / (1 + np.exp((_RINGS - 1) / job.time.temperature))
        return float(inner - outer)
    return second_order(job)[name] / _UNITS[name]


def ladder(results: Results, theory: str) -> list[Record]:
    """A theory's runs in the spin channel at T = 0.2 and the usual time step, by coupling."""
    records = results[f"e/weak-{theory}"] + results[f"d/spin-{theory}"]
    return sorted(records, key=lambda record: record["coupling"])


def alpha(coupling: float) -> float:
    """−1/ln(k_F a) of the full theory, in which gN₀ = −1/ln(k_c a)."""
    cutoff = job_of("full", 0).geometry.scans.cutoff
    return coupling / (1 + coupling * math.log(cutoff))


def step_power(theory: str) -> int:
    """The power of τ in a theory's leading error of the time step."""
    return 2 if theory == "full" else 1


def widening(chi2: float, dof: int) -> float:
    """The factor on a fit's errors that makes up for a chi-square above its degrees of freedom."""
    return math.sqrt(max(chi2 / dof, 1)) if dof else 1.0


@dataclass(frozen=True)
class Curve:
    """A fit of an observable's inverse, which the random-phase approximation makes a line.

    It is the free value, a cubic in x = u/(1 + cu) with the c of THEORIES, and x²τ^k for the time
    step, where k is 2 in the full theory and 1 on a shell.
    """

    theory: str
    name: str
    records: Sequence[Record]

    @property
    def pairs(self) -> list[Pair]:
        """The data."""
        unit = _UNITS[self.name]
        return [(r[self.name][0] / unit, r[self.name][1] / unit) for r in self.records]

    def _terms(self, coupling: float, step: float) -> Array:
        x = coupling / (1 + THEORIES[self.theory] * coupling)
        return np.array([x, x**2, x**3, x**2 * step ** step_power(self.theory)])

    @functools.cached_property
    def _system(self) -> tuple[Array, Array]:
        places = [(r["coupling"], time_step(r)) for r in self.records]
        weights = np.array([value**2 / error for value, error in self.pairs])
        return np.array([self._terms(*place) for place in places]) * weights[:, None], weights

    def _solve(self, values: Sequence[float]) -> tuple[Array, float]:
        design, weights = self._system
        target = (1 / np.array(values) - 1 / free_value(self.theory, self.name)) * weights
        coefficients = np.linalg.lstsq(design, target, rcond=None)[0]
        return coefficients, float(((design @ coefficients - target) ** 2).sum())

    def through(self, values: Sequence[float]) -> Callable[[float, float], float]:
        """The observable as a function of u and τ, if the data had these values."""
        coefficients, free = self._solve(values)[0], free_value(self.theory, self.name)
        return lambda u, step: float(1 / (1 / free + self._terms(u, step) @ coefficients))

    def quality(self) -> tuple[float, int]:
        """χ² and its degrees of freedom."""
        coefficients, chi2 = self._solve([value for value, _ in self.pairs])
        return chi2, len(self.records) - len(coefficients)

    @functools.cached_property
    def widened_pairs(self) -> list[Pair]:
        """The data, with errors that are large enough to explain their scatter about the fit."""
        factor = widening(*self.quality())
        return [(value, factor * error) for value, error in self.pairs]

    def at(self, coupling: Sequence[float], step: float = TIME_STEP) -> Pair:
        """The observable at a coupling that has an error of its own."""
        inputs = [coupling, *self.widened_pairs]
        return propagate(lambda v: self.through(v[1:])(v[0], step), inputs)


def curve(results: Results, theory: str, name: str) -> Curve:
    """The fit through all reliable values at T = 0.2."""
    records = ladder(results, theory) + results[f"e/step-{theory}"] + results[f"d/fine-{theory}"]
    return Curve(theory, name, having(records, name))


def matched_coupling(shell: Curve, target: Sequence[float], step: float = 0.0) -> Pair:
    """The coupling at which a curve has the value `target`, within the range of its data."""
    top = max(record["coupling"] for record in shell.records)

    def solve(values: list[float]) -> float:
        function = shell.through(values[1:])
        return float(scipy.optimize.brentq(lambda u: function(u, step) - values[0], 0, top))

    return propagate(solve, [target, *shell.widened_pairs])


def match(results: Results, theory: str, full_coupling: float) -> Pair:
    """The coupling at which a shell has the full theory's `dm_dh`, both at τ → 0."""
    target = curve(results, "full", "dm_dh").at((full_coupling, 0), 0)
    return matched_coupling(curve(results, theory, "dm_dh"), target)


def mismatch(results: Results, theory: str, full_coupling: float, name: str) -> Pair:
    """By what fraction another observable of the matched shell then exceeds the full theory's."""
    shell = curve(results, theory, name).at(match(results, theory, full_coupling), 0)
    full = curve(results, "full", name).at((full_coupling, 0), 0)
    return propagate(lambda v: v[0] / v[1] - 1, [shell, full])


def added_stiffness(results: Results, coupling: float) -> Pair:
    """2N₀ times what the interaction adds to ∂μ/∂n in the full theory, at τ → 0."""
    value, error = curve(results, "full", "dn_dmu").at((coupling, 0), 0)
    return 1 / value - 1 / free_value("full", "dn_dmu"), error / value**2
