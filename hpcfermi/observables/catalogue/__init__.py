"""The observables, one class each. A new class or file here is found without being listed."""

from typing import get_args

from hpcfermi.declarations import import_folder, named_subclasses
from hpcfermi.job.schema import Level
from hpcfermi.model.job import Job
from hpcfermi.observables.base import Observable
from hpcfermi.observables.own import OwnObservable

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
# The series that equal-time observables are divided by, since the sign may turn during a sweep.
SWEEP_COSINE = "sweep_cos_r"
_CHAIN_SERIES = ("log_abs_r", "arg_r", SWEEP_COSINE, "log_weight", "acceptance", "seconds")


def catalogue() -> dict[str, type[Observable]]:
    """Every declared observable by name, those of the lowest level first."""
    declared = named_subclasses(Observable).items()
    return dict(sorted(declared, key=lambda entry: _LEVELS.index(entry[1].level)))


def applicable(job: Job) -> list[Observable]:
    """Those that have a meaning for the job, at any level."""
    return [observable for kind in catalogue().values() if (observable := kind(job)).applies]


def observables_of(job: Job) -> list[Observable]:
    """Those that a run of the job measures."""
    reached = _LEVELS[: _LEVELS.index(job.run.measure) + 1]
    return [observable for observable in applicable(job) if observable.level in reached]


def label_of(name: str) -> str:
    """What a reported name stands for."""
    return FIELD_LABELS.get(name) or catalogue().get(name, OwnObservable).label


def taken_names(job: Job) -> set[str]:
    """The names that a user's own observable cannot have."""
    series = (name for observable in applicable(job) for name in observable.series)
    free = {name for name, kind in catalogue().items() if kind.yields_name}
    return {*FIELD_LABELS, *_CHAIN_SERIES, *catalogue(), *series} - free
