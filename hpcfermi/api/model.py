"""The matrices of a job, for notebooks and scripts."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hpcfermi.api.arguments import as_integer, as_job
from hpcfermi.engines.base import Engine
from hpcfermi.engines.dense.algebra import cyclic_matrix
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.factory import build_engine
from hpcfermi.fields.field import checked_field, heat_bath
from hpcfermi.machine.world import world
from hpcfermi.model.ground_state import require_trace
from hpcfermi.model.loading import JobSource
from hpcfermi.planning.loading import load_job
from hpcfermi.spectra.groups import field_spectra
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError


class Model:
    """The fermion matrices of a job, which is a TOML file or a dictionary of its tables.

    `settings` overrides keys, as in {"field.coupling": 2.0}. Pairs are ordered (up, down).
    """

    def __init__(self, job: JobSource, settings: Mapping[str, Any] | None = None) -> None:
        self._job = load_job(*as_job(job, settings))
        self._theory = self._job.theory

    @property
    def job(self) -> dict[str, dict[str, Any]]:
        """The job's tables, with defaults filled in."""
        return self._job.tables()

    @property
    def field_shape(self) -> tuple[int, ...]:
        """The shape of a field, time first."""
        return self._job.theory.field_shape

    @property
    def energies(self) -> Array:
        """ε of each mode, or without plane waves of each level; the mean of the spins."""
        return self._theory.energies.mean(axis=0)

    @property
    def momenta(self) -> Array:
        """The momentum of each mode; for `patches`, measured from the centre of its patch."""
        return self._theory.basis.momenta @ self._job.theory.box.reciprocal

    def random_field(self, seed: int | None = None) -> Array:
        """A field from its own distribution, without the fermions' weight."""
        return heat_bath(self._job.theory, np.random.default_rng(seed), np.zeros(self.field_shape))

    def matrices(self, field: Array) -> tuple[Array, Array]:
        """The whole matrices M, with index slice·n + mode."""
        require_trace(self._job, "whole fermion matrices")
        field, engine = checked_field(self._job.theory, field), self._engine(real_basis=False)
        up, second = (cyclic_matrix(engine.block_rows(field, species)) for species in (0, 1))
        return up, second.conj()

    def log_det(self, field: Array) -> tuple[complex, complex]:
        """log det M: the real part is log|det M|, and the imaginary part the phase.

        At T = 0 it is each spin's weight between the trial states.
        """
        result = self._fast_engine.checked_determinants(checked_field(self._job.theory, field))
        return result.up, result.down

    def spectrum(self, field: Array, count: int | None = 12) -> tuple[Array, Array]:
        """The `count` eigenvalues nearest zero by rising |z|, or all for None. Needs SLEPc."""
        rows, count = (
            self._job.theory.dimension,
            None if count is None else as_integer("count", count),
        )
        if count is not None and not 1 <= count <= rows:
            raise InputError(f"count: give a whole number from 1 to {rows}, or None for all")
        (result,) = field_spectra(
            world(), self._job, [checked_field(self._job.theory, field)], count
        )
        up, down = result.eigenvalues().values()
        return up, down

    def _engine(self, real_basis: bool) -> DenseEngine:
        return DenseEngine(self._theory, LapackAlgebra(self._job.theory.modes), real_basis)

    @cached_property
    def _fast_engine(self) -> Engine:
        return build_engine(self._job) if self._theory.is_ground_state else self._engine(True)
