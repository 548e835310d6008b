"""What the runs of one entry have measured, as the mean over their boundaries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcfermi.continuum.lattices import Entry
from hpcfermi.continuum.state import MEASURED, as_state, state_changes
from hpcfermi.stats.ensemble import Ensemble, open_ensemble
from hpcfermi.stats.gamma import MIN_LENGTH, estimate
from hpcfermi.stats.means import Mean
from hpcfermi.stats.reliability import Reliability
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding


@dataclass(frozen=True)
class Reading:
    """The state on one lattice."""

    entry: Entry
    state: Array
    covariance: Array
    # The measurements of its shortest run, and the slowest tau_int of any.
    count: int
    tau_int: float
    # What one sweep with each boundary took.
    seconds: float
    # For each entry of the state, the reasons why it is not reliable.
    doubts: Sequence[Sequence[Finding]] = ((),) * 6
    # What is damaged.
    findings: Sequence[Finding] = ()


def judged_run(directory: Path) -> Reliability | None:
    """Less any first sweeps that were not in equilibrium; None without enough for errors."""
    try:
        ensemble = open_ensemble([directory])
    except InputError:
        return None
    if not ensemble.measurements or len(ensemble.sizes[0]) < 2 * MIN_LENGTH:
        return None
    run = Reliability(ensemble)
    skip = run.evidence.diagnostics["suggested_skip"]
    return Reliability(open_ensemble([directory], skip)) if skip else run


def _block_sums(series: Array, tau_int: float) -> Array:
    """Over blocks of sweeps that are nearly independent, along the last axis."""
    count = series.shape[-1]
    starts = np.arange(0, count, max(min(round(6 * tau_int), count // 20), 1))
    return np.add.reduceat(series, starts, axis=-1)


def _quieted(run: Reliability, names: Sequence[str]) -> list[Mean]:
    """These means, less what they share with a quantity whose true mean is 0.

    An attraction's field has ⟨σ⟩ = ⟨n − 1⟩·tanh λ exactly. Where a chain lags behind that, its
    density is off too, so this control variate takes about half of the density's variance.
    """
    theory, numbers = run.ensemble.job.theory, run.ensemble.numbers
    means = [numbers[name] for name in names]
    if not theory.attractive:
        return means
    pull = math.sqrt(-math.expm1(theory.time_step * theory.on_site_coupling))
    control = numbers["field_mean"] - (numbers["filling"] - 1.0) * pull
    tau_int = max(run.numbers[name].estimate.tau_int or 0.5 for name in ("field_mean", *names))
    own, *others = _block_sums(np.array([m.effects for m in (control, *means)]), tau_int)
    return [
        m - control * float(own @ other / (own @ own))
        for m, other in zip(means, others, strict=True)
    ]


def covariance_of(ensemble: Ensemble, effects: Array) -> tuple[Array, float]:
    """That of some means, and their slowest tau_int. Correlations are taken between blocks."""
    found = [estimate(ensemble.mean(ensemble.by_chain(own))) for own in effects]
    errors = np.array([own.error or 0.0 for own in found])
    blocks = _block_sums(effects, tau_int := max(own.tau_int or 0.5 for own in found))
    blocks *= (errors / np.maximum(np.linalg.norm(blocks, axis=1), 1e-300))[:, None]
    return blocks @ blocks.T, tau_int


def read_entry(entry: Entry, directories: Sequence[Path]) -> Reading | None:
    """None until each of its runs has measured enough for an error."""
    runs = [run for run in map(judged_run, directories) if run]
    if not runs or len(runs) < len(directories):
        return None
    # At fixed numbers the last two are missing.
    names, values = [name for name in MEASURED if name in runs[0].numbers], np.zeros(len(MEASURED))
    means = [_quieted(run, names) for run in runs]
    values[: len(names)] = np.mean([[mean.value for mean in own] for own in means], axis=0)
    if not (np.isfinite(values).all() and values[0] > 0):
        return None
    changes = state_changes(values)[:, : len(names)] / len(runs)
    noises = [
        covariance_of(run.ensemble, changes @ [mean.effects for mean in own])
        for run, own in zip(runs, means, strict=True)
    ]
    doubts = [
        [own for run in runs for own in run.reasons(name, [run.numbers[name]])] for name in names
    ]
    return Reading(
        entry,
        as_state(entry.mu, values),
        np.sum([covariance for covariance, _ in noises], axis=0),
        min(run.ensemble.measurements for run in runs),
        max(
            *(own for _, own in noises), *(r.numbers["density"].estimate.tau_int or 0 for r in runs)
        ),
        sum(float(np.median(run.ensemble.series["seconds"][0])) for run in runs),
        [(), *doubts, (), ()][:6],
        [own for run in runs for own in run.ensemble.findings],
    )
