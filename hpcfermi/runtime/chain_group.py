"""The chains that one group of ranks advances, and their measurements since the last checkpoint."""

import functools
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcfermi.audit.comparison import Claim
from hpcfermi.audit.symmetry_check import broken_symmetry
from hpcfermi.audit.vertex_check import vertex_error
from hpcfermi.engines.base import Engine
from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.fixed_numbers import FixedNumberEngine
from hpcfermi.fields.chain import ChainState
from hpcfermi.fields.determinants import Determinants
from hpcfermi.fields.setup import GivenSetup
from hpcfermi.machine.resources import keep_freed_memory
from hpcfermi.observables.base import Observable
from hpcfermi.planning.origins import choose_origins
from hpcfermi.planning.plan import Plan
from hpcfermi.sampling.fixed_numbers import FixedNumberSampler
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.sampling.moves import log_weight
from hpcfermi.sampling.sampler import Sampler
from hpcfermi.storage.bins import Waiting
from hpcfermi.storage.checkpoints import stored_field
from hpcfermi.storage.reader import SAVED_FIELDS, SAVED_SWEEPS
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import RunError

# A difference between two ranks' values of the field that no rounding explains.
_PARTED = 1e-8


def chain_range(chains: int, groups: int, group: int) -> range:
    """The chains of one group. The first groups take any extra ones."""
    share, extra = divmod(chains, groups)
    return range(group * share + min(group, extra), (group + 1) * share + min(group + 1, extra))


class ChainGroup:
    """Sweeps and measures some chains on the ranks of `comm`.

    Each of those ranks holds the same chains and takes the same steps.
    """

    def __init__(
        self, plan: Plan, comm: Any, chains: list[ChainState], own: Sequence[Observable] = ()
    ) -> None:
        self.chains = chains
        self._job, self._comm = plan.job, comm
        self._records = [Waiting(plan.job.run.bin_arrays) for _ in chains]
        self._determinants: Determinants | None = None
        if not chains:
            return
        keep_freed_memory()
        job = plan.job
        build = functools.partial(build_engine, comm=comm, complex_only=plan.sweep.whole_matrix)
        self._sampler: Sampler | FixedNumberSampler
        if job.theory.traces_fixed_numbers:
            self._sampled: Engine = (fixed := FixedNumberEngine(job, build))
            self._sampler = FixedNumberSampler(fixed)
        else:
            self._sampled = build(job)
            self._sampler = Sampler(self._sampled)
            for chain in chains:
                self._sampler.update(chain.tuning.update)
        self._full = (
            build(GivenSetup(job.theory.measured, job.run))
            if job.theory.changes_vertex
            else self._sampled
        )
        self._measurer = Measurer(self._full, own)

    def continue_bins(self, last: Sequence[Mapping[str, Any]]) -> None:
        """Forget the measurements so far, but for the `last` bin of each chain."""
        self._records = [Waiting(self._job.run.bin_arrays, own) for own in last]

    def sweep(self) -> list[float]:
        """Sweep and measure each chain once; return the acceptances."""
        return [self._advance(*pair) for pair in zip(self.chains, self._records, strict=True)]

    def _advance(self, chain: ChainState, waiting: Waiting) -> float:
        job, start, tally = self._job, time.perf_counter(), None
        if chain.tuning.sweep >= job.run.thermalize and not chain.origins:
            chain.origins = choose_origins(job, chain.tuning)
        # A sweep of a modified vertex passes the wrong Green functions.
        if chain.origins and self._full is self._sampled:
            tally = self._measurer.watcher(chain.field, chain.origins)
        outcome = self._sampler.sweep(chain, tally)
        self._require_agreement(chain)
        evaluation = outcome.evaluation
        if chain is self.chains[0] and not job.theory.traces_fixed_numbers:
            self._determinants = evaluation.determinants
        if chain.origins:
            measured = chain.tuning.sweep - job.run.thermalize
            weight = log_weight(job.theory, evaluation.determinants) + evaluation.log_excess
            if self._full is not self._sampled:
                self._full.resume(chain)
                evaluation = self._full.evaluate(chain.field)
            record = self._measurer.measure(
                chain.field, evaluation, weight, chain.origins.final, tally
            )
            record |= {"acceptance": outcome.acceptance, "seconds": time.perf_counter() - start}
            saved = {}
            if job.run.save_every and measured % job.run.save_every == 0:
                saved = {SAVED_FIELDS: stored_field(job, chain.field), SAVED_SWEEPS: measured}
            waiting.add(measured - 1, record, saved)
        return outcome.acceptance

    def _require_agreement(self, chain: ChainState) -> None:
        """Ranks whose fields had parted would multiply slices of different fields, unnoticed."""
        if self._job.run.ranks_per_chain == 1:
            return
        first = self._comm.bcast(chain.field)
        if max(self._comm.allgather(np.abs(chain.field - first).max())) > _PARTED:
            raise RunError(
                f"the ranks of chain {chain.index} no longer hold the same field; continue it on "
                "nodes of one kind, which round alike"
            )
        # Rounding errors of a Gaussian field would otherwise add up.
        chain.field[...] = first

    @property
    def waiting_bytes(self) -> int:
        """The memory of the measurements since the last checkpoint."""
        return sum(own.size for own in self._records)

    def take_series(self) -> dict[str, Array]:
        """The measurements since the last call, indexed by chain and then by sweep or bin."""
        records = [own.series for own in self._records]
        self.continue_bins([own.last for own in self._records])
        names = dict.fromkeys(name for record in records for name in record)
        return {name: np.array([record[name] for record in records]) for name in names}

    @property
    def _engines(self) -> list[Engine]:
        """Those that compute determinants, the chains' own first."""
        engines = dict.fromkeys([self._sampled, self._full] if self.chains else [])
        return [own.inner if isinstance(own, FixedNumberEngine) else own for own in engines]

    def broken_symmetry(self) -> str | None:
        """Which symmetry that the chains rely on fails on a random field, if any. Collective."""
        return next(filter(None, list(map(broken_symmetry, self._engines))), None)

    def vertex_errors(self) -> list[float]:
        """How far this rank's rows of the chains' Σ are from their definition, if it has any."""
        return [error for error in map(vertex_error, self._engines) if error is not None]

    def first_claim(self) -> Claim:
        """What the first chain holds to be true of its field."""
        self._sampled.resume(chain := self.chains[0])
        engine, field = self._engines[0], chain.field
        determinants = self._determinants or engine.evaluate(field).determinants
        claim = Claim(field, determinants, engine.allowed_error(field))
        if not isinstance(fixed := self._sampled, FixedNumberEngine):
            return claim
        circles = fixed.evaluate(field).circles
        return claim._replace(chances=(circles[0].chance, circles[-1].chance), levels=fixed.levels)
