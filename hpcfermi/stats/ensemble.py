"""The reweighted observables of one or more runs of the same physics."""

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyerrors

from hpcfermi.model.job import known_keys
from hpcfermi.observables.base import Observable
from hpcfermi.observables.catalogue import SWEEP_COSINE, applicable, catalogue, in_reading_order
from hpcfermi.observables.own import OWN, OwnObservable
from hpcfermi.stats.binned import Bins
from hpcfermi.stats.gamma import MIN_LENGTH, Chains, mean
from hpcfermi.stats.means import Mean, reweighted_mean
from hpcfermi.storage.own import differing, read_fingerprints, typical_sizes
from hpcfermi.storage.places import is_solve
from hpcfermi.storage.reader import StoredRun
from hpcfermi.storage.scans import is_scan
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, in_one_line, warning
from hpcfermi.theory.projection import EVERY_SLICE

# Beyond 10^±100, the squares that an error is made of come near the limits of a double.
_MAX_LOG_SCALE = 230.0
_POOLING_CURES = {"fermions.mu": ", or give further runs the mu in the first one's resolved.toml"}


class Ensemble:
    """The chains of the runs, less their first `skip` measurements.

    The chains sample a positive weight W. R is the true weight over W, and an observable is
    ⟨Re(O R)⟩/⟨Re R⟩.
    """

    def __init__(self, runs: Sequence[StoredRun], skip: int = 0) -> None:
        _check_poolable(runs)
        self.runs, self.job, self.skip = runs, runs[0].job, skip
        lengths = [max(run.sweeps - skip, 0) for run in runs]
        # One run that has only just begun must not cost the others their errors.
        shortest = MIN_LENGTH if max(lengths) >= MIN_LENGTH else 1
        self.used = [run for run, n in zip(runs, lengths, strict=True) if n >= shortest]
        # The shape of one sweep's entry in each stored series.
        self.shapes = {name: shape for run in self.used for name, shape in run.shapes.items()}
        # The series that hold one number a sweep.
        self.series = self._pooled([name for name, shape in self.shapes.items() if not shape])
        self.measurements = sum(map(len, self.series.get("arg_r", [])))
        # pyerrors takes equal names to mean the same samples.
        tables = [run.job.tables() | {"run": [run.job.run.seed, skip]} for run in runs]
        self._name = hashlib.sha256(json.dumps(tables).encode()).hexdigest()[:12]
        # |R| is held relative to its largest value, since it may leave the range of a double.
        log_sizes = self.series.get("log_abs_r", [])
        self.log_scale = max((float(chain.max()) for chain in log_sizes), default=0.0)
        self.sizes = [np.exp(chain - self.log_scale) for chain in log_sizes]

    @cached_property
    def drift(self) -> float | None:
        """The largest of all chains; None before the first checkpoint."""
        return max((tuning.drift for run in self.runs for tuning in run.tunings()), default=None)

    @cached_property
    def findings(self) -> list[Finding]:
        """What is damaged or left out. If there are no measurements, they say why."""
        found = [finding for run in self.runs for finding in run.findings]
        if self.measurements:
            few = f"it has fewer than {MIN_LENGTH} measurements a chain"
            return found + [
                warning(
                    "left-out",
                    f"{run.directory} is left out: {few}",
                )
                for run in self.runs
                if run not in self.used and not _has_lost_all(run)
            ]
        where = f"after --skip {self.skip}" if self.skip else "to analyze yet"
        short = warning("too-short", f"the run is too short: it has no measurements {where}")
        return found if all(map(_has_lost_all, self.runs)) else [*found, short]

    def require_measurements(self) -> None:
        """Refuse an ensemble that has none."""
        if not self.measurements:
            raise InputError(in_one_line(self.findings))

    @cached_property
    def truncation(self) -> float:
        """The largest relative error that the low-rank engine has left in any chain."""
        return max((own.truncation for run in self.runs for own in run.tunings()), default=0.0)

    def _pooled(self, names: Sequence[str]) -> dict[str, list[Array]]:
        """The chains of all the runs, for each of these series."""
        series: dict[str, list[Array]] = {name: [] for name in names}
        for run in self.used:
            for name, values in run.read({name: self.shapes[name] for name in names}).items():
                series[name].extend(values[:, self.skip :])
        return series

    def chains(self, name: str) -> list[Array]:
        """A stored series for each chain, sweeps first, with NaN where it was not measured."""
        return self.series[name] if name in self.series else self._pooled([name])[name]

    def by_chain(self, values: Array) -> list[Array]:
        """An array over all sweeps, cut into the chains."""
        return np.split(values, np.cumsum([len(chain) for chain in self.sizes])[:-1])

    def mean(self, chains: Chains) -> Any:
        """The plain mean over the sampled ensemble, as a pyerrors.Obs."""
        return mean(chains, self._name)

    def with_errors(self, number: Mean) -> Any:
        """A pyerrors.Obs; a float if too few sweeps measured it for an error."""
        if number.measured.sum() < MIN_LENGTH:
            return number.value
        return self.mean(self.by_chain(number.value + number.effects))

    def unseen_signs(self, error: float) -> Any:
        """A pyerrors.Obs of value 0 with an error that no measurement shows."""
        return error * pyerrors.cov_Obs(0.0, 1.0, f"signs of {self._name}")

    def _times_size(self, chains: Chains) -> Any:
        """The mean of a series times |R|·exp(−log_scale)."""
        return self.mean([size * chain for size, chain in zip(self.sizes, chains, strict=True)])

    @cached_property
    def _cosines(self) -> Chains:
        return [np.cos(chain) for chain in self.series["arg_r"]]

    @cached_property
    def scaled_reweighting(self) -> Any:
        """⟨Re R⟩·exp(−log_scale)."""
        return self._times_size(self._cosines)

    def measured(self, name: str) -> Array:
        """For each sweep of each chain, whether it measured a series."""
        flags = [(run.measured(name)[self.skip :], run.job["run.chains"]) for run in self.used]
        return np.concatenate([np.tile(own, chains) for own, chains in flags])

    @cached_property
    def bins(self) -> Bins:
        """Those of the arrays."""
        return Bins(self.used, self.skip)

    def _weights(self, in_sweep: bool, zone: str = "") -> tuple[Array, Array]:
        """|R| and Re R/|R|. With `in_sweep`, a sweep that measured on its way has R of then."""
        sizes, cosines = map(np.concatenate, (self.sizes, self._cosines))
        if in_sweep and zone + SWEEP_COSINE in self.series:
            own = np.concatenate(self.series[zone + SWEEP_COSINE])
            cosines = np.where(np.isnan(own), cosines, own)
        return sizes, cosines

    def _mean_of(self, name: str, in_sweep: bool, binned: bool, zone: str) -> Mean:
        zone = zone or EVERY_SLICE * (EVERY_SLICE + name in self.shapes)
        name = zone + name
        (sizes, cosines), measured = self._weights(in_sweep, zone), self.measured(name)
        if self.shapes[name]:
            sums = self.bins.array_sums(name, self.shapes[name], self.sizes)
        elif binned:
            sums = self.bins.sums(np.where(measured, sizes * np.concatenate(self.series[name]), 0))
        else:
            return reweighted_mean(np.concatenate(self.series[name]), sizes, cosines, measured)
        return self.bins.mean(sums, sizes, cosines, measured)

    @cached_property
    def observables(self) -> dict[str, Observable]:
        """The fermion observables that the stored series give, a user's own among them."""
        sizes = {n: size for run in self.used for n, size in typical_sizes(run.directory).items()}
        shapes = {n.removeprefix(OWN): s for n, s in self.shapes.items() if n.startswith(OWN)}
        own = [
            OwnObservable(self.job.theory, n, s, unit=sizes.get(n, 0.0)) for n, s in shapes.items()
        ]
        return {
            observable.name: observable
            for observable in (*applicable(self.job.theory), *own)
            if all(n in self.shapes and self.measured(n).any() for n in observable.series)
        }

    def refuse_left_out(self, name: str) -> None:
        """Say why an observable is missing, if the theory or `run.measure` is the reason."""
        if name in self.observables or not (kind := catalogue().get(name)):
            return
        own = kind(self.job.theory)
        reason = own.refusal or f'needs run.measure = "{own.level}"'
        raise InputError(f"{name}: not measured in this run, since it {reason}")

    def means(self, name: str, zone: str = "") -> list[Mean]:
        """The reweighted means that one of `observables` is a formula in.

        With an array among them or as the result, all have a row for each of the `bins`.
        """
        in_sweep = {n for o in self.observables.values() if not o.needs_two_times for n in o.series}
        names = self.observables[name].series
        binned = bool(self.observables[name].shape) or any(self.shapes[n] for n in names)
        return [self._mean_of(n, n in in_sweep, binned, zone) for n in names]

    def average(self, name: str, zone: str = "") -> Mean:
        """One of `observables`: a number by sweep, or an array by bin.

        A projection has it in each of its `ZONES` too.
        """
        observable = self.observables[name]
        found = observable.average(*self.means(name, zone))
        binned = any(self.shapes[n] for n in observable.series)
        return self.bins.by_sweep(found) if binned and not observable.shape else found

    @cached_property
    def numbers(self) -> dict[str, Mean]:
        """The reweighted averages that are one number: the field's mean, and the observables."""
        fields = [m * c for m, c in zip(self.series["field_mean"], self._cosines, strict=True)]
        weights = *self._weights(False), self.measured("field_mean")
        return {"field_mean": reweighted_mean(np.concatenate(fields), *weights)} | {
            name: self.average(name) for name, o in self.observables.items() if not o.shape
        }

    def scalars(self) -> dict[str, Any]:
        """The `numbers` and the measures of R, each as `with_errors` gives it."""
        sign, in_range = self.scaled_reweighting, abs(self.log_scale) < _MAX_LOG_SCALE
        values = {
            "reweighting": sign * math.exp(self.log_scale) if in_range else math.nan,
            "average_phase": sign / self.mean(self.sizes),
            "effective_fraction": sign * sign / self._times_size(self.sizes),
        }
        if self.job.theory.changes_vertex and float(sign) > 0:
            values["log_reweighting"] = np.log(sign) + self.log_scale
        values |= {name: self.with_errors(number) for name, number in self.numbers.items()}
        return {name: values[name] for name in in_reading_order(values)}

    def function_names(self) -> list[str]:
        """The observables that are arrays."""
        return [name for name, observable in self.observables.items() if observable.shape]

    def function(self, name: str, average: Mean) -> Callable[[Any], Any]:
        """For an array observable and its `average`, a function that gives the entry at an index.

        An index that selects several entries gives their mean. Entries are made one at a time,
        because each holds a number for every measurement.
        """
        shape = self.observables[name].shape
        flat = average.linear(lambda rows: rows.reshape(len(rows), -1))
        places = np.arange(math.prod(shape)).reshape(shape)

        def entry(index: Any) -> Any:
            chosen = _chosen(name, places, index)
            number = flat.linear(lambda rows: rows[:, chosen].mean(axis=1))
            return self.with_errors(self.bins.by_sweep(number))

        return entry


def open_ensemble(directories: Sequence[Path], skip: int = 0) -> Ensemble:
    """The ensemble of some run directories."""
    for directory in (own for own in directories if is_scan(own) or is_solve(own)):
        raise InputError(
            f"{directory}: a {'scan' if is_scan(directory) else 'solved gas'} is not one ensemble; "
            "name a run inside it, or give it to `hpcfermi analyze` by itself"
        )
    return Ensemble([StoredRun(directory) for directory in directories], skip)


def _has_lost_all(run: StoredRun) -> bool:
    return run.has_losses and not run.sweeps


def _chosen(name: str, places: Array, index: Any) -> Array:
    """The flat places that a NumPy index selects."""
    try:
        chosen = places[index].ravel()
    except IndexError:
        chosen = np.empty(0)
    if not chosen.size:
        raise InputError(f"{name}: the index selects nothing of its shape {places.shape}")
    return chosen


def _check_poolable(runs: Sequence[StoredRun]) -> None:
    def refusal(key: str, first: StoredRun, second: StoredRun) -> InputError:
        return InputError(
            f"{key}: differs between {first.directory} and {second.directory}, so they cannot be "
            "pooled; analyze them one at a time" + _POOLING_CURES.get(key, "")
        )

    for run, key in itertools.product(runs[1:], known_keys()):
        shared = key in ("run.measure", "run.wave_vectors") or not key.startswith("run.")
        if shared and run.job[key] != runs[0].job[key]:
            raise refusal(key, runs[0], run)
    records = [(run, own) for run in runs if (own := read_fingerprints(run.directory))]
    for (first, these), (second, those) in itertools.combinations(records, 2):
        for name in differing(these, those):
            raise refusal(f"the function behind {name}", first, second)
    if len({run.job.run.seed for run in runs}) < len(runs):
        raise InputError("run.seed: runs with one seed are not independent; pool distinct ones")
