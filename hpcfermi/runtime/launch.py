"""One launch of a run: start or continue the chains, checkpoint them, stop in time, audit."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hpcfermi.audit.comparison import Claim, find_resources, run_audit
from hpcfermi.machine.resources import limit_threads, memory_shortfall, require_memory, thread_share
from hpcfermi.machine.stopping import Deadline, StopRequest, interrupting
from hpcfermi.machine.world import group_of, say, unjoined_tasks
from hpcfermi.model.cautions import cautions
from hpcfermi.model.job import Job
from hpcfermi.observables.base import Observable
from hpcfermi.observables.catalogue import taken_names
from hpcfermi.observables.own import Estimator, OwnObservable, WithFactors, try_out
from hpcfermi.planning.audit_routes import AuditPlan, Resources, plan_audit
from hpcfermi.planning.layouts import laid_out
from hpcfermi.planning.plan import Plan
from hpcfermi.runtime.chain_group import ChainGroup, chain_range
from hpcfermi.runtime.continuation import (
    check_updates,
    count_groups,
    fix_seed_and_chains,
    stored_job,
)
from hpcfermi.runtime.progress import ProgressReport
from hpcfermi.sampling.sampler import start_chain
from hpcfermi.storage.audit import Route
from hpcfermi.storage.bins import last_bins
from hpcfermi.storage.checkpoints import Checkpoint, recover, write_checkpoint
from hpcfermi.storage.defects import known_defects
from hpcfermi.storage.header import is_run, write_header
from hpcfermi.storage.lock import DirectoryLock
from hpcfermi.storage.own import read_fingerprints, record_own
from hpcfermi.storage.places import AUDIT
from hpcfermi.storage.reader import read_json
from hpcfermi.storage.records import write_record
from hpcfermi.support.arrays import COMPLEX_BYTES
from hpcfermi.support.errors import RunError
from hpcfermi.support.ranks import on_leader

# `launch`, or a function that ends in it.
Launcher: TypeAlias = Callable[[Any, Job, Path, StopRequest, Mapping[str, Estimator]], bool]

# Measurements wait in memory for the next checkpoint; this many bytes bring it forward.
_WAITING_BYTES = 16e6
# The whole matrices that are held while a user's observable is measured.
_OWN_MATRICES = 8


def launch(
    comm: Any, job: Job, directory: Path, stop: StopRequest, own: Mapping[str, Estimator] = {}
) -> bool:
    """Run the job in the directory. False if it stopped early, at a checkpoint. Collective.

    `own` holds a user's observables, which are measured besides the job's.
    """
    # First, since it explains the refusals that such tasks meet.
    if unjoined := unjoined_tasks():
        say(f"warning: {unjoined}")
    plan, resources = check_launch(comm, job, directory)
    if isinstance(own, Mapping) and not all(isinstance(f, WithFactors) for f in own.values()):
        cure = "give your observables hpcfermi.with_factors, so that they need no whole matrices"
        require_memory(
            comm, job, plan.run_bytes + _OWN_MATRICES * COMPLEX_BYTES * job.theory.modes**2, cure
        )
    trials = try_out(job.theory, own, taken_names(job.theory) - read_fingerprints(directory).keys())
    observables = [OwnObservable(job.theory, n, value.shape, own[n]) for n, value in trials.items()]
    with locked(comm, directory) as lock, limit_threads(comm):
        for name in on_leader(comm, lambda: record_own(directory, trials)):
            say(f"warning: this launch was not given your observable {name}, and leaves it out")
        plan, checkpoint = _open(comm, plan, job, directory)
        end = on_leader(comm, lambda: Deadline(job.run.walltime, stop.started))
        try:
            with stop.listening():
                chains = _Launch(
                    comm, plan, resources, directory, checkpoint, lock, end, observables
                )
                complete = chains.sample(stop)
            with interrupting("the audit"):
                return complete and chains.audit(stop)
        except np.linalg.LinAlgError as error:
            raise RunError(f"{error}; change time.slices or field.coupling slightly") from None


def check_launch(comm: Any, job: Job, directory: Path) -> tuple[Plan, Resources | None]:
    """Make every refusal that needs no write. Collective.

    The results are the job in the teams that suit these nodes, and what they offer an audit.
    Neither is stored, since the next launch may find other nodes.
    """
    groups = count_groups(job, comm.size)
    fixed = on_leader(comm, lambda: fix_seed_and_chains(job, directory, groups))
    chains = len(chain_range(fixed["run.chains"], groups, 0))
    return _fitted(comm, fixed, chains), find_resources(comm) if job.run.audit else None


def _fitted(comm: Any, job: Job, chains: int, dense: bool = False) -> Plan:
    """The plan that suits these nodes, or a refusal. Collective."""
    plan = laid_out(job, lambda own: not memory_shortfall(comm, own.run_bytes), chains, dense)
    plan.engine.prepare(plan.sweep.whole_matrix)
    require_memory(comm, job, plan.run_bytes, "raise run.ranks_per_chain and use more nodes")
    return plan


@contextlib.contextmanager
def locked(comm: Any, directory: Path) -> Iterator[list[DirectoryLock]]:
    """The lock, in a list that is empty on every rank but the first."""
    held: list[DirectoryLock] = []
    on_leader(comm, lambda: held.append(DirectoryLock(directory)))
    try:
        yield held
    finally:
        for lock in held:
            lock.release()


def _open(comm: Any, plan: Plan, job: Job, directory: Path) -> tuple[Plan, Checkpoint | None]:
    """Make the directory ready to go on from its newest intact checkpoint.

    The results are the plan with the keys that the directory fixes, and that checkpoint.
    """

    def inspect() -> tuple[Job, Checkpoint | None, bool]:
        fixed = fix_seed_and_chains(job, directory, count_groups(job, comm.size))
        for key in (key for key in job.chosen if fixed[key] not in (None, job[key])):
            say(f"the run keeps its {key} = {fixed[key]!r}")
        checkpoint, damaged = recover(directory)
        for path in damaged:
            earlier = f"checkpoint {checkpoint.number}" if checkpoint else "the start"
            say(f"warning: {path} is damaged; falling back to {earlier}")
        if (
            checkpoint
            and (measured := checkpoint.sweeps_done - job.run.thermalize) > job.run.sweeps
        ):
            say(f"the run already has {measured} measured sweeps, and keeps them")
            fixed = fixed.with_keys("run", {"sweeps": measured})
        for defect in known_defects(directory, fixed):
            say(f"warning: {defect}")
        return fixed, checkpoint, is_run(directory) and stored_job(directory) == fixed

    fixed, checkpoint, is_recorded = on_leader(comm, inspect)
    tunings = on_leader(comm, checkpoint.tunings) if checkpoint else []
    # An engine that "auto" has found must make the moves that the chains were tuned to.
    if plan.job.run.engine != job.run.engine and {t.update for t in tunings} - {plan.update.name}:
        plan = _fitted(comm, fixed, plan.chains_per_group, dense=True)
    layout = {key: plan.job[f"run.{key}"] for key in ("engine", "ranks_per_matrix")}
    arranged = fixed.with_keys("run", layout)
    on_leader(comm, lambda: check_updates(arranged, tunings))
    if not is_recorded:
        write_header(comm, directory, fixed)
    return Plan(arranged, plan.chains_per_group), checkpoint


class _Launch:
    """All chains advance in step, so that one checkpoint holds them at the same sweep."""

    def __init__(
        self,
        comm: Any,
        plan: Plan,
        resources: Resources | None,
        directory: Path,
        checkpoint: Checkpoint | None,
        lock: list[DirectoryLock],
        end: Deadline,
        observables: Sequence[Observable],
    ) -> None:
        self._plan, self._resources, job = plan, resources, plan.job
        self._comm, self._job, self._directory, self._lock = comm, job, directory, lock
        # Only the first rank's clock is consulted.
        self._end = end
        self._number = checkpoint.number if checkpoint else 0
        self._first = self._done = checkpoint.sweeps_done if checkpoint else 0
        self._total = job.run.thermalize + job.run.sweeps
        groups = count_groups(job, comm.size)
        place, member = divmod(comm.rank, job.run.ranks_per_chain)
        self._writes = member == 0
        own = chain_range(job["run.chains"], groups, place)
        chains = checkpoint.chains(own) if checkpoint else [start_chain(job, i) for i in own]
        self._introduce(job, groups, [chain.tuning.update for chain in chains])
        ranks = group_of(job.run.ranks_per_chain)
        self._group: ChainGroup | None = ChainGroup(plan, ranks, chains, observables)
        if checkpoint:
            self._group.continue_bins(last_bins(checkpoint.measurements, own))
        if problem := next(filter(None, comm.allgather(self._group.broken_symmetry())), None):
            raise RunError(problem)

    def _introduce(self, job: Job, groups: int, updates: list[str]) -> None:
        """Say what is about to run, and warn of what looks unintended."""
        threads = thread_share(self._comm)
        action = f"continuing from sweep {self._done}" if self._done else "starting"
        say(
            f"{action}: {job.theory.modes} modes × {job.time.slices} slices, "
            f"{job.run.chains} chain(s) on "
            f"{self._comm.size} rank(s) × {threads} thread(s), engine {job.run.chosen_engine}, "
            f"seed {job.run.seed}"
        )
        if job.run.ranks_per_chain > 1 and not self._plan.engine.projects:
            say(
                f"each chain: {job.run.teams} team(s) share the time slices, and "
                f"{job.run.team_size} rank(s) in each the rows"
            )
        for caution in cautions(job) + self._plan.cautions(updates):
            say(f"warning: {caution}")
        if self._resources and self._done < self._total:
            plan = plan_audit(self._plan, self._resources)
            if not plan.route:
                say(f"warning: the audit will be skipped: {plan.reason}")
        if (idle := groups - job["run.chains"]) > 0:
            say(
                f"warning: {idle * job.run.ranks_per_chain} rank(s) have no chain: raise run.chains"
            )

    def sample(self, stop: StopRequest) -> bool:
        """Sweep until the run is complete or must stop."""
        group, reason = self._group, None
        assert group is not None
        saved = time.monotonic()
        longest = saving = 0.0
        with ProgressReport(self._job, self._directory, self._done) as progress:
            while self._done < self._total and not reason:
                before = time.monotonic()
                acceptances = group.sweep()
                self._done += 1
                drift = max((chain.tuning.drift for chain in group.chains), default=0.0)
                reports = self._comm.gather((acceptances, drift, group.waiting_bytes, stop.reason))
                decision = None
                if reports:
                    rates, drifts, waiting, signals = zip(*reports, strict=True)
                    now = time.monotonic()
                    longest = max(now - before, 0.95 * longest)
                    reason = next(filter(None, signals), None)
                    # A sweep that also checks the drift takes up to twice as long.
                    reason = reason or self._end.within(2 * (longest + saving))
                    final = bool(reason) or self._done == self._total
                    progress.update(self._done, np.concatenate(rates).mean(), max(drifts), final)
                    due = now - saved >= self._job.run.checkpoint_every
                    decision = reason, final or due or max(waiting) > _WAITING_BYTES
                reason, save = self._comm.bcast(decision)
                if save:
                    before = time.monotonic()
                    self._checkpoint(group)
                    saved = time.monotonic()
                    saving = saved - before
        if self._done < self._total:
            self._say_stopped(reason)
        return self._done >= self._total

    def _say_stopped(self, reason: str | None) -> None:
        say(
            f"stopped by {reason} with a checkpoint at sweep {self._done} of {self._total}; "
            "run the same command to continue"
        )

    def _checkpoint(self, group: ChainGroup) -> None:
        """Store the chains and their new measurements, if the lock is still ours. Collective."""
        on_leader(self._comm, lambda: self._lock[0].confirm())
        self._number += 1
        series = group.take_series()
        chains, series = (group.chains, series) if self._writes else ([], {})
        write_checkpoint(self._comm, self._directory, self._number, self._job, chains, series)

    def audit(self, stop: StopRequest) -> bool:
        """Audit the first chain's last field, unless that has been done. False if put off."""
        comm, job, path = self._comm, self._job, self._directory / AUDIT
        earlier = on_leader(comm, lambda: read_json(path)) or {}
        passed = earlier.get("status") == "passed" and earlier.get("sweeps_done") == self._done
        best = Route.PROJECTION if job.theory.is_ground_state else Route.WHOLE
        enough = job.run.audit != "whole" or earlier.get("route", best) == best
        if not self._resources or (passed and enough):
            return True

        def late(seconds: float) -> str | None:
            return on_leader(comm, lambda: self._end.within(seconds))

        # After sweeps, an audit that is out of time waits for a launch of its own.
        swept = self._done > self._first
        plan = plan_audit(self._plan, self._resources, (lambda _: None) if swept else late)
        signal = next(filter(None, comm.allgather(stop.reason)), None)
        limit = late(plan.seconds) if swept else None
        if plan.route and (signal or limit):
            self._say_stopped(signal or f"{limit}, before the audit,")
            return False
        if plan.route:
            say(f"audit: recomputing the determinants by {plan.route.in_words}")
        else:
            say(f"audit skipped: {plan.reason}")
            if passed:
                return True
        error, claim = self._vertex_error(), self._hand_over(plan)
        result = run_audit(comm, job, plan, error, claim)
        result["sweeps_done"] = self._done
        on_leader(comm, lambda: write_record(path, result))
        if result["status"] == "failed":
            raise RunError(f"the audit failed: {result['reason']}; the details are in {path}")
        return True

    def _vertex_error(self) -> float | None:
        """How far the chains' Σ is from its definition, on the worst rank. Collective."""
        assert self._group is not None
        errors = np.concatenate(self._comm.allgather(self._group.vertex_errors()))
        return float(errors.max()) if errors.size else None

    def _hand_over(self, plan: AuditPlan) -> Claim | None:
        """The first chain's `first_claim`, if it is needed. Frees the chains' memory."""
        group, self._group = self._group, None
        claim = None
        if plan.route and group and self._comm.rank < self._job.run.ranks_per_chain:
            claim = group.first_claim()
        return self._comm.bcast(claim)
