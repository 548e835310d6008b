"""The reweighted observables of one or more runs of the same physics."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.errors import InputError
from hpcfermi.job.reading import KEYS
from hpcfermi.model.vertex import fourier_sums
from hpcfermi.stats.gamma import MIN_LENGTH, Chains, mean
from hpcfermi.storage.reader import StoredRun
from hpcfermi.storage.scans import is_scan

_PLAIN_SCALARS = (
    *("filling", "kinetic_energy", "spin_susceptibility", "double_occupancy"),
    *("energy", "pair_susceptibility"),
)
_PLAIN_FUNCTIONS = ("momentum_distribution", "green_function", "current_correlator")
# Beyond 10^±100, the squares that an error is made of come near the limits of a double.
_MAX_LOG_SCALE = 230.0


class Ensemble:
    """The chains of the runs, less their first `skip` measurements."""

    def __init__(self, runs: Sequence[StoredRun], skip: int = 0) -> None:
        _check_poolable(runs)
        self.runs, self.job, self.skip = runs, runs[0].job, skip
        scalars = [run.series() for run in runs]
        lengths = [max(s["arg_r"].shape[1] - skip, 0) if s else 0 for s in scalars]
        # One run that has only just begun must not cost the others their errors.
        shortest = MIN_LENGTH if max(lengths) >= MIN_LENGTH else 1
        self.used = [run for run, n in zip(runs, lengths, strict=True) if n >= shortest]
        self.series = self._pooled(
            s for run, s in zip(runs, scalars, strict=True) if run in self.used
        )
        self.measurements = sum(map(len, self.series.get("arg_r", [])))
        # pyerrors takes equal names to mean the same samples.
        tables = [run.job.tables() | {"run": [run.job.run.seed, skip]} for run in runs]
        self._name = hashlib.sha256(json.dumps(tables).encode()).hexdigest()[:12]
        # |R| is held relative to its largest value, since it may leave the range of a double.
        log_sizes = self.series.get("log_abs_r", [])
        self.log_scale = max((float(chain.max()) for chain in log_sizes), default=0.0)
        self.sizes = [np.exp(chain - self.log_scale) for chain in log_sizes]

    def _pooled(self, runs: Iterable[dict[str, Array]]) -> dict[str, list[Array]]:
        series: dict[str, list[Array]] = {}
        for run in runs:
            for name, values in run.items():
                series.setdefault(name, []).extend(values[:, self.skip :])
        return series

    def mean(self, chains: Chains) -> Any:
        """The plain mean over the sampled ensemble."""
        return mean(chains, self._name)

    def _times_size(self, chains: Chains) -> Any:
        return self.mean([size * chain for size, chain in zip(self.sizes, chains, strict=True)])

    @cached_property
    def _cosines(self) -> Chains:
        return [np.cos(chain) for chain in self.series["arg_r"]]

    @cached_property
    def scaled_reweighting(self) -> Any:
        """⟨Re R⟩·exp(−log_scale)."""
        return self._times_size(self._cosines)

    def _linearized(self, phased: Chains) -> tuple[float, Chains]:
        """The reweighted mean, and each sweep's first-order effect on it."""
        sign = float(self.scaled_reweighting)
        if not abs(sign) * self.measurements > 1e-12:
            return math.nan, self.sizes
        with np.errstate(all="ignore"):
            value = sum((size * o).sum() for size, o in zip(self.sizes, phased, strict=True))
            value /= sign * self.measurements
            chains = zip(self.sizes, phased, self._cosines, strict=True)
            return value, [size * (o - value * cosine) / sign for size, o, cosine in chains]

    def _observable(self, value: float, effects: Chains) -> Any:
        return self.mean([value + chain for chain in effects])

    def reweighted(self, phased: Chains) -> Any:
        """⟨Re(O R)⟩/⟨Re R⟩, from series of Re(O R)/|R|. NaN if ⟨Re R⟩ is 0."""
        return self._observable(*self._linearized(phased))

    def scalars(self) -> dict[str, Any]:
        """Each observable that is one number, by name."""
        if not self.measurements:
            return {}
        series, sign, job = self.series, self.scaled_reweighting, self.job
        fields = [m * c for m, c in zip(series["field_mean"], self._cosines, strict=True)]
        in_range = abs(self.log_scale) < _MAX_LOG_SCALE
        values = {
            "reweighting": sign * math.exp(self.log_scale) if in_range else math.nan,
            "average_phase": sign / self.mean(self.sizes),
            "effective_fraction": sign * sign / self._times_size(self.sizes),
            "field_mean": self.reweighted(fields),
        }
        if job.ensemble.vertex != "full" and float(sign) > 0:
            values["log_reweighting"] = np.log(sign) + self.log_scale
        values |= {key: self.reweighted(series[key]) for key in _PLAIN_SCALARS if key in series}
        if "filling" in values:
            variance = self._connected(series["filling_squared"], [series["filling"]], 1.0)
            values["compressibility"] = variance * (job.modes / job.time.temperature)
        if job.run.measure == "all":
            middle = [job.time.slices // 2, (job.time.slices + 1) // 2]
            chains = [c[:, middle].mean(axis=1) for c in self.arrays["current_correlator"]]
            values["conductivity"] = self.reweighted(chains) / (np.pi * job.time.temperature**2)
        return values

    @cached_property
    def arrays(self) -> dict[str, list[Array]]:
        """All stored series, also those with an array for each sweep."""
        return self._pooled(run.series(arrays=True) for run in self.used)

    def function_names(self) -> list[str]:
        """The observables that are arrays."""
        if not self.measurements:
            return []
        every = [*_PLAIN_FUNCTIONS, "density_response", "spin_response"]
        return {"phase": [], "basic": every[:1], "all": every}[self.job.run.measure]

    def function(self, name: str) -> tuple[tuple[int, ...], Callable[[Any], Any]]:
        """An array observable's shape, and a function that gives the entry at an index.

        An index that selects several entries gives their mean. Entries are made one at a time,
        because each holds a number for every measurement.
        """
        job, kind = self.job, name.removesuffix("_response")
        chains = self.arrays[name if name in _PLAIN_FUNCTIONS else f"{kind}_correlation"]
        shape = chains[0].shape[1:]
        places = np.arange(math.prod(shape)).reshape(shape)
        parts: list[Chains] = []
        if name not in _PLAIN_FUNCTIONS:
            sums = [fourier_sums(c, job.fermions.dim) for c in self.arrays[f"{kind}_profile"]]
            parts = [[chain.real for chain in sums], [chain.imag for chain in sums]]

        def entry(index: Any) -> Any:
            chosen = _chosen(name, places, index)
            selected = [c.reshape(len(c), -1)[:, chosen].mean(axis=1) for c in chains]
            # A response is connected: it loses β|⟨ρ_k⟩|²/V.
            static = [[c.reshape(len(c), -1)[:, k] for c in part] for part in parts for k in chosen]
            factor = 1 / (len(chosen) * job.time.temperature * job.volume)
            return self._connected(selected, static, factor)

        return shape, entry

    def _connected(self, square: Chains, terms: Iterable[Chains], factor: float) -> Any:
        """⟨square⟩ − factor·Σ ⟨term⟩², all reweighted."""
        value, effects = self._linearized(square)
        for term in terms:
            own, changes = self._linearized(term)
            value -= factor * own**2
            effects = [e - 2 * factor * own * c for e, c in zip(effects, changes, strict=True)]
        return self._observable(value, effects)


def open_ensemble(directories: Sequence[Path], skip: int = 0) -> Ensemble:
    """The ensemble of some run directories."""
    for directory in filter(is_scan, directories):
        raise InputError(
            f"{directory}: a scan is not one ensemble; name a run inside it, or give it to "
            "`hpcfermi analyze` by itself"
        )
    return Ensemble([StoredRun(directory) for directory in directories], skip)


def _chosen(name: str, places: Array, index: Any) -> Array:
    try:
        chosen = places[index].ravel()
    except IndexError:
        chosen = np.empty(0)
    if not chosen.size:
        raise InputError(f"{name}: the index selects nothing of its shape {places.shape}")
    return chosen


def _check_poolable(runs: Sequence[StoredRun]) -> None:
    first = runs[0]
    for run in runs[1:]:
        for key in KEYS:
            shared = key == "run.measure" or not key.startswith("run.")
            if shared and run.job[key] != first.job[key]:
                raise InputError(
                    f"{key}: differs between {first.directory} and {run.directory}, so they cannot "
                    "be pooled; analyze them one at a time"
                )
    if len({run.job.run.seed for run in runs}) < len(runs):
        raise InputError("run.seed: runs with one seed are not independent; pool distinct ones")
