"""The observables, one class each. A new class or file here is found without being listed."""

from collections.abc import Iterable
from typing import get_args

from hpcfermi.fields.setup import Setup
from hpcfermi.job.schema import Level
from hpcfermi.observables.base import Observable
from hpcfermi.observables.own import OwnObservable
from hpcfermi.support.declarations import import_folder, named_subclasses
from hpcfermi.theory.theory import Theory

import_folder(__name__)
_LEVELS = get_args(Level)
# What every run reports besides: the measures of the reweighting factor R, and the field's mean.
FIELD_LABELS = {
    "reweighting": "⟨Re R⟩",
    "average_phase": "⟨Re R⟩/⟨|R|⟩",
    "effective_fraction": "share of samples that count",
    "log_reweighting": "log ⟨Re R⟩",
    "field_mean": "⟨σ⟩ on a site",
}
# What a scan in μ adds to each of its points.
_SCAN_RATIOS = {"pressure_over_free": "P/P₀", "entropy_per_particle": "S/N"}
SCAN_LABELS = _SCAN_RATIOS | {"pressure": "pressure", "entropy_density": "entropy per volume"}
# The series that equal-time observables are divided by, since the sign may turn during a sweep.
SWEEP_COSINE = "sweep_cos_r"
_CHAIN_SERIES = ("log_abs_r", "arg_r", SWEEP_COSINE, "log_weight", "acceptance", "seconds")


def catalogue() -> dict[str, type[Observable]]:
    """Every declared observable by name, those of the lowest level first."""
    declared = named_subclasses(Observable).items()
    return dict(sorted(declared, key=lambda entry: _LEVELS.index(entry[1].level)))


def applicable(theory: Theory) -> list[Observable]:
    """Those that have a meaning for the theory, at any level."""
    return [own for kind in catalogue().values() if not (own := kind(theory)).refusal]


def _reached(setup: Setup) -> list[Observable]:
    everyone = (kind(setup.theory) for kind in catalogue().values())
    return [own for own in everyone if setup.run.includes(own.level)]


def observables_of(setup: Setup) -> list[Observable]:
    """Those that a run measures."""
    return [own for own in _reached(setup) if not own.refusal]


def left_out(setup: Setup) -> dict[str, str]:
    """The others of its `run.measure`, each with the reason."""
    return {own.name: reason for own in _reached(setup) if (reason := own.refusal)}


def label_of(name: str) -> str:
    """What a reported name stands for."""
    known = FIELD_LABELS | SCAN_LABELS
    return known.get(name) or catalogue().get(name, OwnObservable).label


def is_in_gas_units(name: str) -> bool:
    """Whether a reported name is that of a pure number in the gas's own units."""
    return name in _SCAN_RATIOS or catalogue().get(name, OwnObservable).in_gas_units


def in_reading_order(names: Iterable[str]) -> list[str]:
    """Those in the gas's units, those per volume, the others, and last those of R and the field."""
    kinds = catalogue()

    def place(name: str) -> tuple[bool, ...]:
        per_volume = name in SCAN_LABELS or kinds.get(name, OwnObservable).has_continuum_limit
        return name in FIELD_LABELS, not is_in_gas_units(name), not per_volume

    return sorted(names, key=place)


def taken_names(theory: Theory) -> set[str]:
    """The names that a user's own observable cannot have."""
    series = (name for own in applicable(theory) for name in own.series)
    return {*FIELD_LABELS, *_CHAIN_SERIES, *catalogue(), *series}
