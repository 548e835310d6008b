"""A user's own observables: plain functions of the two equal-time Green functions."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hpcfermi.observables.base import Observable
from hpcfermi.observables.needs import WHOLE_ZONE
from hpcfermi.observables.sample import Sample
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.theory.theory import Theory

Estimator: TypeAlias = Callable[[Any, Any], Any]

# Their series have this before their names, so that none can meet one of a later version.
OWN = "own/"


@dataclass(frozen=True)
class WithFactors:
    """A function that takes each spin as two factors; see `with_factors`."""

    function: Estimator

    def __call__(self, up: tuple[Array, Array], down: tuple[Array, Array]) -> Any:
        return self.function(up, down)


def with_factors(function: Estimator) -> Estimator:
    """Mark an observable as one that needs no whole matrices, which a fine lattice has no room for.

    It then gets each spin as a pair (A, B) with ⟨c†_Q c_P⟩ = Σ_j A[P, j]·conj(B[Q, j]). Both have a
    row for each mode, and as many columns as the engine needs.
    """
    return WithFactors(function)


@dataclass(frozen=True)
class OnSites:
    """A function that takes the Green functions between sites; see `on_sites`."""

    function: Estimator

    def __call__(self, up: Array, down: Array) -> Any:
        return self.function(up, down)


def on_sites(function: Estimator) -> Estimator:
    """Mark an observable as one that gets ⟨c_i c†_j⟩ between the sites, in C order."""
    return OnSites(function)


class OwnObservable(Observable):
    """It has its `function` while a run measures it, and none when a stored run is read."""

    label = "your own"

    def __init__(
        self,
        theory: Theory,
        name: str,
        shape: tuple[int, ...],
        function: Estimator | None = None,
        unit: float = 0.0,
    ) -> None:
        super().__init__(theory)
        self.name, self._shape, self._function = name, shape, function
        self._unit = unit

    @property
    def unit(self) -> float:
        return self._unit

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    @property
    def series(self) -> tuple[str, ...]:
        return (OWN + self.name,)

    def estimate(self, sample: Sample) -> Any:
        assert self._function is not None
        spins: Any = sample.factors() if isinstance(self._function, WithFactors) else None
        if spins:
            spins = [zip(*pair, strict=True) for pair in spins]
        else:
            spins = sample.site_greens if isinstance(self._function, OnSites) else sample.greens
        values = [_evaluate(self.name, self._function, own) for own in zip(*spins, strict=True)]
        for value in values:
            if value.shape != self.shape:
                raise InputError(
                    f"observables: {self.name} returned the shape {value.shape} after "
                    f"{self.shape}; it must always return the same"
                )
        return {OWN + self.name: np.array(values)}


def try_out(theory: Theory, functions: Any, taken: Collection[str]) -> dict[str, Array]:
    """Each function's value on two fixed matrices, or an InputError for one that cannot serve.

    The value gives the shape, and shows later whether a name still stands for the same function.
    """
    if not isinstance(functions, Mapping):
        raise InputError('observables: give a dictionary such as {"name": function}')
    values = {}
    for name, function in functions.items():
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII)):
            raise InputError(f"observables: {name!r} is no name; use letters, digits and _")
        if name in taken:
            raise InputError(f"observables: hpcfermi has a {name} of its own; choose another name")
        if not callable(function):
            raise InputError(f"observables: {name} must be a function of (up, down)")
        if isinstance(function, OnSites) and not theory.basis.fills_zone:
            raise InputError(f"observables: {name} is on_sites, which needs {WHOLE_ZONE[0].what}")
        values[name] = _evaluate(name, function, _trial_arguments(theory.modes, function))
    return values


def _trial_arguments(size: int, function: Estimator) -> tuple[Any, ...]:
    """Near ½, with no symmetry. They follow from a formula, so every version has the same."""
    steps = np.arange(size, dtype=float)
    if isinstance(function, WithFactors):
        block = np.exp(1j * np.add.outer(np.sqrt(2 * steps + 1), np.sqrt([2, 5, 8])) ** 3)
        return tuple(
            (block**k / size**0.5, block ** (k + 2) / size**0.5 + 1 / size) for k in (1, 2)
        )
    angles = np.add.outer(np.sqrt(2 * steps + 1), np.sqrt(3 * steps + 2)) ** 3
    return tuple(np.eye(size) / 2 + np.exp(1j * k * angles) / (4 * size**0.5) for k in (1, 2))


def _evaluate(name: str, function: Estimator, greens: tuple[Any, ...]) -> Array:
    """A user's function on two Green functions or their factors, as a complex array."""
    # Copies, since the function may change its arguments.
    result = function(*(np.array(green, dtype=complex) for green in greens))
    try:
        value = np.asarray(result)
    except ValueError:
        value = np.asarray(None)
    if value.dtype.kind not in "biufc" or not value.size:
        raise InputError(
            f"observables: {name} returned {result!r:.60}; return a number or an array of numbers"
        )
    return value.astype(complex)
