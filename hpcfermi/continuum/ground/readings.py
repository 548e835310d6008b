"""What the runs of one entry at T = 0 have measured."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcfermi.continuum.ground.lattices import GroundEntry
from hpcfermi.continuum.ground.results import (
    CONDENSATE,
    CONTACT,
    CONTACT_DIFFERENCE,
    DIFFERENCE,
    ENERGY,
    SIZE,
)
from hpcfermi.continuum.readings import Reading, covariance_of, judged_run
from hpcfermi.stats.reliability import Reliability
from hpcfermi.support.arrays import Array
from hpcfermi.support.findings import Finding

_MEASURED = "energy_density", "contact", "condensate_fraction"


@dataclass(frozen=True)
class GroundReading(Reading):
    """Its state is that of `results.py`."""

    entry: GroundEntry
    _: KW_ONLY
    # What the projection may have left in each entry of the state.
    leftovers: Array
    # The lowest average sign of its runs.
    sign: float
    # For each system, the orbitals that the next runs should have.
    orbitals: Sequence[Any]
    # Whether a state near the lowest is still mixed in.
    is_mixed: bool


def _changes(run: Reliability, is_last: bool) -> Array:
    """The matrix that turns a run's `_MEASURED` into its part of the state."""
    theory, matrix = run.ensemble.job.theory, np.zeros((SIZE, len(_MEASURED)))
    matrix[[DIFFERENCE, CONTACT_DIFFERENCE], [0, 1]] = theory.volume * (1 if is_last else -1)
    if is_last:
        matrix[[ENERGY, CONTACT], [0, 1]] = theory.volume / sum(theory.numbers or ())
        matrix[CONDENSATE, 2] = 1
    return matrix


def _doubts(run: Reliability, name: str, is_mixed: bool) -> list[Finding]:
    """What the projection leaves is part of the error, as far as it is known."""
    found = run.reasons(name, [run.numbers[name]])
    is_known = not is_mixed or name == _MEASURED[0]
    return [own for own in found if not (own.code == "short-projection" and is_known)]


def read_ground(entry: GroundEntry, directories: Sequence[Path]) -> GroundReading | None:
    """None until each of its runs has measured enough for an error."""
    runs = [run for run in map(judged_run, directories) if run]
    if not runs or len(runs) < len(directories):
        return None
    state, left, covariance, tau_int = np.zeros(SIZE), np.zeros(SIZE), np.zeros((SIZE, SIZE)), 0.5
    doubts, rivals = [list[Finding]() for _ in range(SIZE)], []
    for run in runs:
        projection = run.evidence.projection
        assert projection
        names = [name for name in _MEASURED if name in run.numbers]
        changes, means = _changes(run, run is runs[-1])[:, : len(names)], run.ensemble.numbers
        # With an average sign of exactly 0 there are no values, and an error as large as can be.
        effects = np.nan_to_num([means[name].effects for name in names])
        noise, slowest = covariance_of(run.ensemble, changes @ effects)
        values = np.array([means[name].value for name in names])
        state, tau_int = state + changes @ np.nan_to_num(values), max(tau_int, slowest)
        covariance += noise + 1e6 * np.eye(SIZE) * np.isnan(values).any()
        sizes = np.nan_to_num([projection.leftovers[name].size for name in names])
        left = np.hypot(left, changes @ sizes)
        rivals.append(projection.rivals)
        for part, index in zip(*np.nonzero(changes), strict=True):
            doubts[part] += _doubts(run, names[index], bool(rivals[-1].needed))
    return GroundReading(
        entry,
        state,
        covariance,
        min(run.ensemble.measurements for run in runs),
        tau_int,
        sum(float(np.median(run.ensemble.series["seconds"][0])) for run in runs),
        doubts,
        [own for run in runs for own in run.ensemble.findings],
        leftovers=left,
        sign=min(run.numbers["average_phase"].estimate.value for run in runs),
        orbitals=[own.better or old for own, old in zip(rivals, entry.orbitals, strict=True)],
        is_mixed=any(own.needed for own in rivals),
    )
