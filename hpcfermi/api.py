"""The Python interface, for notebooks and scripts."""

import os
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.algebra import cyclic_matrix
from hpcfermi.engines.engine import Engine
from hpcfermi.engines.lapack import LapackAlgebra
from hpcfermi.errors import InputError, StoppedError
from hpcfermi.loading import JobSource, load_job
from hpcfermi.model.field import checked_field, heat_bath
from hpcfermi.model.theory import build_theory
from hpcfermi.observables.own import OWN, Estimator
from hpcfermi.runtime.given_fields import field_spectra
from hpcfermi.runtime.launch import launch
from hpcfermi.runtime.stopping import StopRequest
from hpcfermi.runtime.world import world
from hpcfermi.stats.ensemble import Ensemble, open_ensemble
from hpcfermi.stats.gamma import estimate
from hpcfermi.stats.reliability import Reliability
from hpcfermi.stats.summary import summarize
from hpcfermi.storage.spectra import SPECTRA, read_spectra


class Model:
    """The fermion matrices of a job, which is a TOML file or a dictionary of its tables.

    `settings` overrides keys, as in {"field.coupling": 2.0}. Pairs are ordered (up, down).
    """

    def __init__(self, job: JobSource, settings: Mapping[str, Any] | None = None) -> None:
        self._job = load_job(job, settings)
        self._theory = build_theory(self._job)

    @property
    def job(self) -> dict[str, dict[str, Any]]:
        """The job's tables, with defaults filled in."""
        return self._job.tables()

    @property
    def field_shape(self) -> tuple[int, ...]:
        """The shape of a field, time first."""
        return self._job.field_shape

    @property
    def energies(self) -> Array:
        """ε of each mode."""
        return self._theory.modes.energies.copy()

    @property
    def momenta(self) -> Array:
        """The momentum of each mode; for `patches`, measured from the centre of its patch."""
        return self._theory.modes.momenta * (2 * np.pi / self._job.geometry.side)

    def random_field(self, seed: int | None = None) -> Array:
        """A field from its own distribution, without the fermions' weight."""
        return heat_bath(self._job, np.random.default_rng(seed), np.zeros(self.field_shape))

    def matrices(self, field: Array) -> tuple[Array, Array]:
        """The whole matrices M, with index slice·n + mode."""
        field, engine = checked_field(self._job, field), self._engine(real_basis=False)
        up, second = (cyclic_matrix(engine.block_rows(field, species)) for species in (0, 1))
        return up, second.conj()

    def log_det(self, field: Array) -> tuple[complex, complex]:
        """log det M: the real part is log|det M|, and the imaginary part the phase."""
        result = self._fast_engine.checked_determinants(checked_field(self._job, field))
        return result.up, result.down

    def spectrum(self, field: Array, count: int | None = 12) -> tuple[Array, Array]:
        """The `count` eigenvalues nearest zero by rising |z|, or all for None. Needs SLEPc."""
        rows = self._job.dimension
        if count is not None and not 1 <= count <= rows:
            raise InputError(f"count: give a whole number from 1 to {rows}, or None for all")
        (result,) = field_spectra(world(), self._job, [checked_field(self._job, field)], count)
        up, down = result.eigenvalues().values()
        return up, down

    def _engine(self, real_basis: bool) -> Engine:
        return Engine(self._theory, LapackAlgebra(self._job.modes), real_basis)

    @cached_property
    def _fast_engine(self) -> Engine:
        return self._engine(real_basis=True)


class Run:
    """The measurements of a stored run, as `load_run` and `run` return them."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble

    @property
    def job(self) -> dict[str, dict[str, Any]]:
        """The resolved job's tables."""
        return self._ensemble.job.tables()

    def summary(self) -> dict[str, Any]:
        """What `hpcfermi analyze --json` prints, less the observables that are arrays."""
        return summarize(self._ensemble)

    def observable(self, name: str, index: Any = None) -> Any:
        """A reweighted observable as a pyerrors.Obs, its error already estimated.

        An array observable gives an array of them, or with `index` the mean of those selected.
        Where the summary calls the value not reliable, there is a RuntimeWarning.
        """
        if not self._ensemble.measurements:
            raise InputError(f"{name}: the run is too short: it has no measurements")
        reliability, functions = self._reliability, self._ensemble.function_names()
        if name in reliability.numbers and index is None:
            entries = [number := reliability.numbers[name]]
            # A copy, so that the caller may change it or estimate its error another way.
            result = _with_error(name, number.quantity + 0)
            if unseen := reliability.evidence.sign_error(name, number.estimate.value):
                result = _with_error(name, result + self._ensemble.unseen_signs(unseen))
        elif name in functions:
            shape, entry = self._ensemble.observables[name].shape, reliability.entries(name)
            entries = [entry(place) for place in (np.ndindex(shape) if index is None else [index])]
            found = [_with_error(name, e.quantity) for e in entries]
            result = np.array(found, dtype=object).reshape(shape) if index is None else found[0]
        else:
            scalars = [] if name in reliability.numbers else reliability.numbers
            choices = ", ".join([*scalars, *functions])
            raise InputError(f"{name}: not measured in this form; choose from {choices}")
        if not all(e.reliable for e in entries):
            subject = f"part of {name}" if name in functions else name
            reasons = "; ".join(reliability.reasons(entries, subject))
            warnings.warn(f"{name} is not reliable: {reasons}", RuntimeWarning, stacklevel=2)
        return result

    def series(self, name: str) -> list[Array]:
        """A stored series, one array for each chain; NaN where it was not measured."""
        known = {stored.removeprefix(OWN): stored for stored in self._ensemble.shapes}
        if name not in known:
            cure = f"choose from {', '.join(known)}" if known else "the run has no measurements"
            raise InputError(f"{name}: not stored; {cure}")
        return [chain.copy() for chain in self._ensemble.chains(known[name])]

    def spectra(self) -> list[dict[str, Any]]:
        """What `hpcfermi spectrum DIR` stored, one entry for each configuration."""
        return [e for run in self._ensemble.runs for e in read_spectra(run.directory / SPECTRA)]

    @cached_property
    def _reliability(self) -> Reliability:
        return Reliability(self._ensemble)


def _with_error(name: str, quantity: Any) -> Any:
    if estimate(quantity).error is None:
        raise InputError(f"{name}: the run is too short or too noisy for an error; see summary()")
    return quantity


def load_run(*directories: str | os.PathLike[str], skip: int = 0) -> Run:
    """Open a run, or pool several of the same physics, without each chain's first `skip` sweeps."""
    if not directories or not isinstance(skip, int | np.integer) or skip < 0:
        raise InputError("load_run: give at least one directory, and a skip of 0 or more")
    for directory in directories:
        if not isinstance(directory, str | os.PathLike):
            raise InputError(
                f"load_run: {directory!r:.60} is no path; to pool a list of runs, write "
                "load_run(*directories)"
            )
    return Run(open_ensemble([Path(directory) for directory in directories], skip))


def run(
    job: JobSource,
    output: str | os.PathLike[str],
    settings: Mapping[str, Any] | None = None,
    *,
    observables: Mapping[str, Estimator] | None = None,
) -> Run:
    """Start or continue a run in the directory `output`, on all MPI ranks, and open it.

    `observables` adds your own, as {name: function}. The function gets the Green functions
    (up, down) of one field, the matrices ⟨c_P c†_Q⟩, and returns a number or an array.
    A signal or the wall time raises RunError, after a checkpoint; call it again to go on.
    """
    own = {} if observables is None else observables
    if not launch(world(), load_job(job, settings), Path(output), StopRequest(), own):
        raise StoppedError(f"{output}: stopped early with a checkpoint; run it again to continue")
    return load_run(output)
