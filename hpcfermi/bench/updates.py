"""The cost of a sweep and of an independent sample, on one core."""

import math
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from hpcfermi.bench.tools import STRONG, paper_job, peak_memory, reset_peak_memory, timed
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.factory import build_engine
from hpcfermi.machine.resources import UNIT_SIZE, unit_seconds
from hpcfermi.model.job import Job
from hpcfermi.observables.catalogue import SWEEP_COSINE, observables_of
from hpcfermi.planning.loading import load_job
from hpcfermi.planning.plan import Plan
from hpcfermi.runtime.chain_group import ChainGroup
from hpcfermi.sampling.sampler import Sampler, start_chain
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import RunError
from hpcfermi.theory.projection import EVERY_SLICE

_SPLIT = {"time.scheme": "split"}
_CORRELATORS = {"run.measure": "all", "run.bin_arrays": False}
_HUBBARD = {
    "fermions": {"geometry": "cubic", "sites": 16, "mass": 0.5},
    "time": {"temperature": 0.25, "slices": 40},
    "field": {"coupling": 4.0},
    "run": {"seed": 1},
}
# The full theory in the Hubbard model's box, at its U, temperature and density.
_ZONE = {
    "fermions": {
        "geometry": "cartesian",
        "sites": 16,
        "mass": 0.5,
        "spacing": math.pi / 8,
        "p_fermi": math.sqrt(2 * math.pi),
    },
    "time": _HUBBARD["time"],
    "field": _HUBBARD["field"],
    "run": {"seed": 1},
}
# Plane waves in the paper's shell, at its gN₀ = 0.136.
_PLANE_WAVES = {
    "fermions": {"geometry": "cartesian", "p_fermi": 2.58, "spacing": 0.21, "cutoff": 0.776},
    "time": {"temperature": 1.0, "slices": 9},
    "field": {"contact_coupling": 0.856},
    "run": {"seed": 1, "measure": "phase"},
}
# The job of jobs/thin-shell.toml.
_THIN_SHELL = {
    "fermions": {
        "geometry": "cartesian",
        "mass": 0.5,
        "p_fermi": 1.0,
        "spacing": 0.0625,
        "cutoff": 0.1875,
    },
    "time": {"temperature": 0.054, "slices": 16},
    "field": {"contact_coupling": 5.0},
    "run": {"seed": 1},
}
# The gas of jobs/gas-1d.toml, with the coupling of continuous time.
_LINE: dict[str, dict[str, Any]] = {
    "fermions": {
        "geometry": "cartesian",
        "dim": 1,
        "mass": 0.5,
        "mu": 1.0,
        "spacing": 0.3,
        "sites": 21,
    },
    "time": {"temperature": 0.5, "slices": 40},
    "field": {"scattering_length": -2.0, "matching": "continuous"},
    "run": {"seed": 1},
}
# The unitary gas at T = 0.27 T_F, in a box of about 66 particles.
_UNITARY = {
    "fermions": _LINE["fermions"] | {"dim": 3, "mu": 0.3879, "spacing": 0.5},
    "time": {"temperature": 0.2681, "slices": 40},
    "field": {"scattering_length": "unitary", "matching": "step"},
    "run": {"seed": 1, "thermalize": 8, "engine": "low-rank"},
}
# The same lattice in a trap, with about the same rank.
_TRAP = {"fermions.trap": 0.3, "fermions.mu": 1.0}
# About 58 particles in two dimensions, at ln(k_F a) = 1.2 and T = 0.125 T_F.
_PLANE = {"fermions.dim": 2, "fermions.spacing": 0.329, "fermions.mu": 0.56, "fermions.sites": 45}
_PLANE |= {"time.temperature": 0.125, "time.step_at_cutoff": 2.0, "field.scattering_length": 3.4}
# The ground state of 38 particles at unitarity, in units of E_F and k_F.
_GROUND = {
    "fermions": {"dim": 3, "mass": 0.5, "box": (3 * math.pi**2 * 38) ** (1 / 3), "sites": 13},
    "time": {"temperature": 0, "projection": 30.0, "slices": 156},
    "field": {"scattering_length": "unitary"},
    "ensemble": {"particles": 38},
    "run": {"seed": 1},
}
# The stored series whose slowest autocorrelation counts.
_WATCHED = (
    *("field_mean", "log_weight", "filling", "kinetic_energy"),
    *("spin_susceptibility", "double_occupancy"),
)


def benchmark_jobs() -> dict[str, Job]:
    """The rows of the table."""
    return {
        "paper": paper_job(),
        "paper-slice": paper_job({"run.update": "slice"}),
        "paper-slice-basic": paper_job({"run.update": "slice", "run.measure": "basic"}),
        "split": paper_job(_SPLIT),
        "split-charge": paper_job(_SPLIT | {"field.channel": "charge"}),
        "split-strong": paper_job(_SPLIT | STRONG),
        "cubic-16": load_job(_HUBBARD),
        "cubic-8": load_job(_HUBBARD, {"fermions.sites": 8}),
        "ring-all": load_job(_HUBBARD, _CORRELATORS | {"fermions.dim": 1, "fermions.sites": 6}),
        "cubic-8-all": load_job(_HUBBARD, _CORRELATORS | {"fermions.sites": 8}),
        "cubic-8-green": load_job(
            _HUBBARD, _CORRELATORS | {"fermions.sites": 8, "run.measure": "green"}
        ),
        # Away from half filling it has two determinants, as the gas does.
        "cubic-16-doped": load_job(_HUBBARD, {"fermions.mu": 3.0}),
        "cubic-32": load_job(_HUBBARD, {"fermions.sites": 32}),
        "honeycomb-16": _lattice_job("honeycomb", [16, 8]),
        "honeycomb-32": _lattice_job("honeycomb", [32, 16]),
        "second-neighbours-16": _lattice_job("square", [16, 16], hopping=[1, -0.25], mu=-1),
        "cubic-32-doped": load_job(_HUBBARD, {"fermions.sites": 32, "fermions.mu": 3.0}),
        "second-neighbours-32": _lattice_job("square", [32, 32], hopping=[1, -0.25], mu=-1),
        "gas-16": load_job(_ZONE),
        "gas-shell": load_job(_PLANE_WAVES),
        "gas-shell-basic": load_job(_PLANE_WAVES, {"run.measure": "basic"}),
        "thin-shell": load_job(_THIN_SHELL),
        "thin-shell-axis": load_job(
            _THIN_SHELL, {"run.measure": "all", "run.wave_vectors": "axis"}
        ),
        "gas-1d": load_job(_LINE),
        "split-all": paper_job(_SPLIT | {"run.measure": "all"}),
        "unitary-13": unitary_job(13, 40),
        "trap-13": load_job(unitary_job(13, 40), _TRAP),
        "unitary-21": unitary_job(21, 104),
        "ground-13": load_job(_GROUND),
        "plane-45": load_job(_UNITARY, _PLANE),
    }


def _lattice_job(lattice: str, cells: list[int], **keys: Any) -> Job:
    return load_job(_HUBBARD | {"fermions": {"lattice": lattice, "cells": cells} | keys})


def unitary_job(sites: int, slices: int) -> Job:
    """The dilute gas of the low-rank engine's rows."""
    return load_job(_UNITARY, {"fermions.sites": sites, "time.slices": slices})


class _CountingAlgebra(LapackAlgebra):
    """Counts the arithmetic in n×n products and factorizations, in real products."""

    count = 0.0

    def _add(self, matrix: Array, products: float) -> None:
        self.count += products * (4 if np.iscomplexobj(matrix) else 1)

    def product(self, left: Array, right: Array) -> Array:
        self._add(right, 1)
        return super().product(left, right)

    def log_det(self, matrix: Array) -> complex:
        self._add(matrix, 1 / 3)
        return super().log_det(matrix)

    def invert(self, matrix: Array) -> tuple[Array, complex]:
        self._add(matrix, 1)
        return super().invert(matrix)

    def invert_symmetric(self, matrix: Array) -> tuple[Array, complex]:
        self._add(matrix, 1 / 2)
        return super().invert_symmetric(matrix)


def _inspect_sweep(job: Job, group: ChainGroup) -> tuple[float, int]:
    """The arithmetic in one more sweep of the group's chain, in units, and its bytes in arrays."""
    tracemalloc.start()
    algebra, chain = _CountingAlgebra(job.theory.modes), group.chains[0]
    if job.run.chosen_engine == "low-rank":
        group.sweep()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        # Each slice takes two products of an n×r block with an r×r matrix.
        rank = chain.tuning.rank or max(job.theory.numbers or ())
        return 2 * job.theory.dimension * rank**2 / UNIT_SIZE**3, peak
    sampler = Sampler(DenseEngine(job.theory, algebra, True, job.run))
    counts = []
    for _ in range(3):
        algebra.count = 0
        sampler.sweep(chain)
        counts.append(algebra.count)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    # The first sweep also evaluates its start, and any of them may check the drift.
    return min(counts) * (job.theory.modes / UNIT_SIZE) ** 3, peak


def _errors(job: Job, series: dict[str, Array]) -> dict[str, float]:
    """The errors of the field's mean, the equal-time numbers, and G(β/2) at the Fermi level."""
    from hpcfermi.stats.gamma import estimate, mean
    from hpcfermi.stats.means import reweighted_mean

    sizes, cosines = np.exp(series["log_abs_r"][0]), np.cos(series["arg_r"][0])
    every = np.ones(len(sizes), dtype=bool)
    means = {
        "field_mean": reweighted_mean(series["field_mean"][0] * cosines, sizes, cosines, every)
    }

    def mean_of(name: str) -> Any:
        zone = EVERY_SLICE * (EVERY_SLICE + name in series)
        own = series.get(zone + SWEEP_COSINE, [cosines])[0]
        return reweighted_mean(series[zone + name][0], sizes, own, every)

    for observable in observables_of(job):
        numbers = all(series[name].ndim == 2 for name in observable.series)
        if numbers and not (observable.needs_two_times or observable.shape):
            means[observable.name] = observable.average(*map(mean_of, observable.series))
    if "green_function" in series and not job.run.bin_arrays:
        distances = np.abs(job.theory.energies[0])
        middle = series["green_function"][0][:, job.time.slices // 2]
        values = middle[:, distances < distances.min() + 1e-9].mean(axis=1)
        means["green_function"] = reweighted_mean(values, sizes, cosines, every)
    found = {name: estimate(mean([m.value + m.effects], "bench")) for name, m in means.items()}
    return {name: e.error for name, e in found.items() if e.error is not None}


def measure_chain(job: Job, sweeps: int) -> dict[str, Any]:
    """Thermalize one chain, then time its measured sweeps, checks of the drift included."""
    # Imported here, since its libraries would count toward the memory of the parallel LU.
    from hpcfermi.stats.gamma import estimate, mean

    reset_peak_memory()
    group = ChainGroup(Plan(job), None, [start_chain(job, 0)])
    for _ in range(job.run.thermalize):
        group.sweep()
    # Products and sweeps alternate, and both are averaged, so that a busy host slows both alike.
    units, due = [], 0.0
    for _ in range(sweeps):
        if time.perf_counter() >= due:
            units += [unit_seconds(1) for _ in range(4)]
            due = time.perf_counter() + 20 * units[-1]
        group.sweep()
    series, unit, tuning = group.take_series(), float(np.mean(units)), group.chains[0].tuning
    times = {
        name: estimate(mean([*series[name]], "bench")).tau_int
        for name in _WATCHED
        if name in series
    }
    cost, slowest = float(series["seconds"].mean()) / unit, max(t or 0.5 for t in times.values())
    peak = peak_memory()
    arithmetic, array_bytes = _inspect_sweep(job, group)
    return {
        "update": tuning.update,
        "blocks": tuning.proposals,
        **({"rank": tuning.rank} if tuning.rank else {}),
        "acceptance": float(series["acceptance"].mean()),
        "unit_seconds": unit,
        "units_per_sweep": cost,
        "tau_int_field_mean": times["field_mean"],
        "tau_int": slowest,
        "tau_ints": times,
        "units_per_sample": 2 * slowest * cost,
        "prices": {name: error**2 * cost * sweeps for name, error in _errors(job, series).items()},
        "peak_bytes": peak,
        "array_bytes": array_bytes,
        "blas_share": arithmetic / cost,
    }


def single_units(job: Job) -> float:
    """The cost of a sweep of the paper's method: the time of one flip, for each site."""
    engine = build_engine(job, complex_only=True)
    field, before = start_chain(job, 0).field, unit_seconds()
    field.flat[0] *= -1
    seconds, _ = timed(lambda: engine.whole_determinants(field))
    return seconds * math.prod(job.theory.field_shape) / ((before + unit_seconds()) / 2)


def startup_seconds() -> float:
    """From launching the paper's job to the end of its first sweep."""
    # The child is a job of its own, not a rank of this one.
    variables = {
        k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMI", "SLURM_"))
    }
    with tempfile.TemporaryDirectory() as folder:
        job = paper_job({"run.thermalize": 1, "run.sweeps": 0, "run.audit": False})
        Path(folder, "job.toml").write_text(tomli_w.dumps(job.tables()))
        command = [sys.executable, "-m", "hpcfermi", "run", "job.toml", "--output", "run"]
        start = time.perf_counter()
        with subprocess.Popen(
            command, cwd=folder, env=variables, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        ) as child:
            lines = [(time.perf_counter() - start, line) for line in child.stderr or ()]
    for seconds, line in lines:
        if b"sweep 1 of" in line:
            return seconds
    raise RunError(f"the start-up benchmark failed: {b''.join(line for _, line in lines).decode()}")
