"""The analyzed points of a scan, and their grouping into curves along one key."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from hpcfermi.job.values import brief
from hpcfermi.model.job import Job
from hpcfermi.scans.fits import Datum
from hpcfermi.scans.matching import Shell
from hpcfermi.support.findings import Finding

# What an analysis of a scan gives: its entries for the JSON document, and its findings.
Analysis: TypeAlias = tuple[list[dict[str, Any]], list[Finding]]


class State(NamedTuple):
    """A gas at one temperature: ⟨H − μN⟩/V up to a constant, n and ∂n/∂μ, with joint errors."""

    temperature: float
    energy: Any
    density: Any
    response: Any


@dataclass(frozen=True)
class Result:
    """One point of a scan. `known` holds only the estimates that are reliable and have errors."""

    values: dict[str, Any]
    job: Job
    known: dict[str, tuple[float, float]]
    # The fermion observables among the estimates. The others describe the auxiliary field.
    physical: tuple[str, ...] = ()
    # In a scan of a shell's cutoff, if the run is sound.
    shell: Shell | None = None
    # For some of the estimates, the systematic error from each source.
    systematic: Mapping[str, dict[str, float]] = field(default_factory=dict)
    # The measured density of a gas, if it is reliable.
    density: float | None = None
    # In a scan of the temperature, if all of it is reliable.
    state: State | None = None
    # In a scan of μ: those of `thermodynamics.NEEDED` that are known, with their joint errors.
    joint: Mapping[str, Any] = field(default_factory=dict)
    # Whether its μ was tuned to a density that the scan holds.
    tuned: bool = False
    # By what share that may have missed, which moves the values by about as large a share.
    miss: float = 0.0


@dataclass(frozen=True)
class Curve:
    """Points that differ in one key, and in the keys linked to it. `held` names the others."""

    held: dict[str, Any]
    results: list[Result]

    def data(self, name: str, x: Callable[[Job], Any]) -> list[Datum]:
        """An observable by rising x, at the points where it is known."""
        known = [(x(result.job), *result.known[name]) for result in self.having(name)]
        # A key such as the scattering length takes numbers and words, and another also lists.
        known.sort(key=lambda p: (isinstance(p[0], str), isinstance(p[0], tuple), p))
        return [Datum(x=place, value=value, error=error) for place, value, error in known]

    def names(self, of: Callable[[Result], Iterable[str]]) -> list[str]:
        """The names that any of the points has, in order."""
        return list(dict.fromkeys(name for result in self.results for name in of(result)))

    def having(self, name: str) -> list[Result]:
        """The points where an observable is known."""
        return [result for result in self.results if name in result.known]

    def changes(self, quantity: Callable[[Job], float], tolerance: float = 1e-6) -> bool:
        """Whether a quantity varies along the curve by more than a relative tolerance."""
        values = [quantity(result.job) for result in self.results]
        return max(values) - min(values) > tolerance * max(map(abs, values))

    def about(self, finding: Finding) -> Finding:
        """The finding, which then says which curve it is for."""
        return finding.at(f"at {describe(self.held)}") if self.held else finding


def entry(name: str, curve: Curve, data: list[Datum], fit: dict[str, Any] | None) -> dict[str, Any]:
    """The form that all analyses share."""
    return {"observable": name, "held": curve.held, "points": data, "fit": fit}


def describe(values: Mapping[str, Any]) -> str:
    """Keys and their values in a few words."""
    return ", ".join(f"{key.split('.')[1]} = {brief(value)}" for key, value in values.items())


def warm(results: Sequence[Result]) -> list[Result]:
    """The points that are no ground states, for an analysis that divides by the temperature."""
    return [own for own in results if own.job.time.temperature]


def follows(results: Sequence[Result], key: str, leader: str) -> bool:
    """Whether the value of `leader` fixes that of `key`, as it does for linked keys."""
    pairs = {(result.values[leader], result.values[key]) for result in results}
    return len(pairs) == len(dict(pairs))


def curves(
    results: Sequence[Result], key: str | None, companions: Collection[str], fewest: int = 2
) -> Iterator[Curve]:
    """The curves of `fewest` points or more along `key`, if the scan varies it.

    The `companions`, and keys of [run], may change along a curve where they are linked to `key`.
    """
    if not results or key is None or key not in results[0].values:
        return
    others = [other for other in results[0].values if other != key]
    fixed = [k for k in others if k not in companions and not k.startswith("run.")]
    for family in _split(results, fixed):
        held = [k for k in others if k in fixed or not follows(family, k, key)]
        for members in _split(family, held):
            if len(members) >= fewest:
                yield Curve({k: members[0].values[k] for k in held}, members)


def _split(results: Sequence[Result], keys: Sequence[str]) -> Iterable[list[Result]]:
    """The groups of points that agree in all these keys."""
    groups: dict[tuple[Any, ...], list[Result]] = {}
    for result in results:
        groups.setdefault(tuple(result.values[key] for key in keys), []).append(result)
    return groups.values()
