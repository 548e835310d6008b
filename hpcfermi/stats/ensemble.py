"""The reweighted observables of one or more runs of the same physics."""

import hashlib
import json
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.errors import InputError
from hpcfermi.job.reading import KEYS
from hpcfermi.model.vertex import fourier_sums
from hpcfermi.stats.gamma import Chains, mean
from hpcfermi.storage.reader import StoredRun

_PLAIN_SCALARS = (
    *("filling", "kinetic_energy", "spin_susceptibility", "double_occupancy"),
    *("energy", "pair_susceptibility"),
)
_PLAIN_FUNCTIONS = ("momentum_distribution", "green_function", "current_correlator")


class Ensemble:
    """The chains of the runs, less their first `skip` measurements."""

    def __init__(self, runs: Sequence[StoredRun], skip: int = 0) -> None:
        _check_poolable(runs)
        self.runs, self.job, self.skip = runs, runs[0].job, skip
        self.series = self._load(arrays=False)
        self.measurements = sum(map(len, self.series.get("arg_r", [])))
        # pyerrors takes equal names to mean the same samples.
        tables = [run.job.tables() | {"run": [run.job.run.seed, skip]} for run in runs]
        self._name = hashlib.sha256(json.dumps(tables).encode()).hexdigest()[:12]
        # |R| is held relative to its largest value, since it may leave the range of a double.
        log_sizes = self.series.get("log_abs_r", [])
        self.log_scale = max((float(chain.max()) for chain in log_sizes), default=0.0)
        self.sizes = [np.exp(chain - self.log_scale) for chain in log_sizes]

    def _load(self, arrays: bool) -> dict[str, list[Array]]:
        series: dict[str, list[Array]] = {}
        for run in self.runs:
            for name, values in run.series(arrays).items():
                if values.shape[1] > self.skip:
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

    def reweighted(self, phased: Chains) -> Any:
        """⟨Re(O R)⟩/⟨Re R⟩, from series of Re(O R)/|R|."""
        with np.errstate(all="ignore"):
            return self._times_size(phased) / self.scaled_reweighting

    def scalars(self) -> dict[str, Any]:
        """Each observable that is one number, by name."""
        if not self.measurements:
            return {}
        series, sign, job = self.series, self.scaled_reweighting, self.job
        fields = [m * c for m, c in zip(series["field_mean"], self._cosines, strict=True)]
        with np.errstate(all="ignore"):
            values = {
                "reweighting": sign * np.exp(self.log_scale),
                "average_phase": sign / self.mean(self.sizes),
                "effective_fraction": sign**2 / self._times_size(self.sizes),
                "field_mean": self.reweighted(fields),
            }
            if job.ensemble.vertex != "full" and float(sign) > 0:
                values["log_reweighting"] = np.log(sign) + self.log_scale
            values |= {key: self.reweighted(series[key]) for key in _PLAIN_SCALARS if key in series}
            if "filling" in values:
                variance = self.reweighted(series["filling_squared"]) - values["filling"] ** 2
                values["compressibility"] = variance * job.modes / job.time.temperature
        if job.run.measure == "all":
            middle = [job.time.slices // 2, (job.time.slices + 1) // 2]
            chains = [c[:, middle].mean(axis=1) for c in self.arrays["current_correlator"]]
            values["conductivity"] = self.reweighted(chains) / (np.pi * job.time.temperature**2)
        return values

    @cached_property
    def arrays(self) -> dict[str, list[Array]]:
        """All stored series, also those with an array for each sweep."""
        return self._load(arrays=True)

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
        if name in _PLAIN_FUNCTIONS:
            chains = self.arrays[name]
            return chains[0].shape[1:], lambda index: self._entry(chains, index)
        job, kind = self.job, name.removesuffix("_response")
        sums = [fourier_sums(c, job.fermions.dim) for c in self.arrays[f"{kind}_profile"]]
        parts = [[chain.real for chain in sums], [chain.imag for chain in sums]]

        def connected(index: Any) -> Any:
            points = np.arange(np.prod(job.lattice)).reshape(job.lattice)[index].ravel()
            indices = list(zip(*np.unravel_index(points, job.lattice), strict=True))
            static = sum(self._entry(part, k) ** 2 for part in parts for k in indices)
            correlation = self._entry(self.arrays[f"{kind}_correlation"], index)
            return correlation - static / (len(indices) * job.time.temperature * job.volume)

        return job.lattice, connected

    def _entry(self, chains: Chains, index: Any) -> Any:
        index = (slice(None), *index) if isinstance(index, tuple) else (slice(None), index)
        return self.reweighted([c[index].reshape(len(c), -1).mean(axis=1) for c in chains])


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
