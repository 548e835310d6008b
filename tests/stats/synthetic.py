"""Series whose means and autocorrelation are known, stored as real run directories."""

import json
import math
import zlib

import h5py
import numpy as np
import scipy.signal

from hpcfermi.runtime.points import plan_points
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.summary import summarize
from hpcfermi.storage.checkpoints import MEASUREMENTS
from hpcfermi.storage.files import checksum
from hpcfermi.storage.header import FORMAT_VERSION, HEADER
from hpcfermi.storage.reader import StoredRun
from hpcfermi.storage.scans import write_scan
from tests.support import SMALL, small_job


def autoregressive(random, shape, tau=0.5):
    """Stationary unit Gaussians along the last axis, with ρ(t) = a^t and this tau_int."""
    a = (2 * tau - 1) / (2 * tau + 1)
    noise = random.normal(size=shape)
    noise[..., 1:] *= math.sqrt(1 - a**2)
    return scipy.signal.lfilter([1], [1, -a], noise)


def healthy(random, shape, tau=0.5):
    """The series that every run has, with R = 1."""
    return {
        "log_abs_r": np.zeros(shape),
        "arg_r": np.zeros(shape),
        "log_weight": 100 + 3 * autoregressive(random, shape, tau),
        "field_mean": 0.1 * autoregressive(random, shape, tau),
        "acceptance": np.full(shape, 0.8),
        "seconds": np.full(shape, 0.01),
    }


def measured(random, shape, job):
    """Also the observables of the job's `measure`, as noise about a different mean for each."""
    times = job.time.slices + 1
    basic = dict.fromkeys(["filling", "filling_squared", "kinetic_energy"], ())
    basic |= {"spin_susceptibility": (), "momentum_distribution": (job.theory.modes,)}
    further = {
        "energy": (),
        "green_function": (times, job.theory.modes),
        "current_correlator": (times,),
    }
    for kind in ("density", "spin"):
        further |= {
            f"{kind}_correlation": job.theory.lattice,
            f"{kind}_profile": job.theory.lattice,
        }
    sizes = {"phase": {}, "basic": basic, "all": basic | further}[job.run.measure]
    means = np.random.default_rng(0)
    series = healthy(random, shape) | {
        name: random.normal(means.uniform(size=size), 0.1, (*shape, *size))
        for name, size in sizes.items()
    }
    if "green_function" in series:
        series["green_function"][:, :, -1] = 1 - series["green_function"][:, :, 0]
    return series


def write_run(directory, series, job):
    """Write the files by their documented format, which needs no MPI."""
    (directory / MEASUREMENTS).mkdir(parents=True)
    chains, sweeps = series["arg_r"].shape
    text = json.dumps(job.with_keys("run", {"chains": chains}).tables())
    with h5py.File(directory / HEADER, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["job"], file.attrs["job_crc32"] = np.bytes_(text), zlib.crc32(text.encode())
    if sweeps:
        draft = directory / MEASUREMENTS / "draft"
        with h5py.File(draft, "w") as file:
            file.update(series)
        draft.rename(draft.with_name(f"000001-{checksum(draft)}.h5"))
    return directory


def stored(directory, series, settings=None):
    job = small_job({"run.measure": "phase"} | (settings or {}))
    return StoredRun(write_run(directory, series, job))


def summary_of(directory, series, settings=None):
    return summarize(Ensemble([stored(directory, series, settings)]))


def warned(summary, words):
    return any(words in warning for warning in summary["warnings"])


def write_synthetic_scan(directory, axes, series_of, settings=None, tables=SMALL):
    """A scan whose points hold `series_of(job)`; None leaves a point unstarted."""
    points, seed = plan_points(tables, {"run.measure": "phase"} | (settings or {}), axes, None)
    write_scan(directory, points, seed)
    for point in points:
        if (series := series_of(point.job)) is not None:
            write_run(directory / point.name, series, point.job)
    return directory
