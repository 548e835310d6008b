"""The memory and the time of a run: what its engine and its update state, put together."""

from functools import cached_property

from hpcfermi.engines.factory import blueprint_of
from hpcfermi.model.job import Job
from hpcfermi.sampling.updates import first_update, possible_updates, update_class
from hpcfermi.support.findings import Finding, warning

# The most that is resident with no matrix to speak of: Python, the libraries, the compiler of the
# inner loops, and the first rank's error analysis. SLURM may count all of it for each rank.
BASE_BYTES = 430e6
# Python's time for each slice that an update handles, in flops.
_STEP_TIME = 1e7


class Plan:
    """A job in one layout of ranks, if its first update stays and its proposals stay whole.

    Time is counted in flops: the arithmetic that one core's matrix product would do meanwhile.
    """

    def __init__(self, job: Job, chains_per_group: int = 1) -> None:
        self.job, self.chains_per_group = job, chains_per_group
        self.engine, self.update = blueprint_of(job), first_update(job)
        self.sweep = self.update.cost(self.engine)

    @cached_property
    def run_bytes(self) -> float:
        """A rank's memory while it samples and measures, less `BASE_BYTES`."""
        engine, measuring = self.engine, self.engine.measuring
        sweeps = [update.cost(engine) for update in possible_updates(self.job)]
        kept = max(own.kept_bytes for own in sweeps)
        passing = [own.further_bytes for own in sweeps] + [measuring.final_bytes]
        lasting = engine.determinant_bytes + measuring.lasting_bytes
        lasting += engine.vertex_bytes * self.job.theory.changes_vertex
        # At fixed numbers, the samples of two fields and a complex term.
        lasting += 3 * measuring.lasting_bytes * self.job.theory.traces_fixed_numbers
        chains = self.chains_per_group * engine.chain_bytes
        # The waiting chains together keep no more than one of them may; see `Sampler`.
        chains += kept * (self.chains_per_group > 1)
        return lasting + chains + max(*passing, kept + measuring.passing_bytes)

    @property
    def rank_bytes(self) -> float:
        """All of a rank's memory."""
        return BASE_BYTES + self.run_bytes

    @cached_property
    def sweep_time(self) -> float:
        """That of a measured sweep."""
        job, engine, sweep = self.job, self.engine, self.sweep
        one_team = blueprint_of(job.with_keys("run", {"ranks_per_chain": job.run.team_size}))
        share = sweep.undivided_share
        pair = share * one_team.determinant_time + (1 - share) * engine.determinant_time
        pairs = (sweep.work + engine.measuring.displaced) / engine.determinant_work
        pairs += job.theory.changes_vertex
        if job.theory.traces_fixed_numbers:
            # Two fields are projected, and a correlator also takes one complex term.
            pairs += 3 + 8 * engine.measuring.displaced / engine.determinant_work
        return pairs * pair + _STEP_TIME * sweep.passes * job.time.slices

    @property
    def on_one_rank(self) -> Job:
        """The same chains without a layout, for choices that no layout may change."""
        return self.job.with_keys("run", self.engine.one_rank_keys)

    @property
    def limit(self) -> str | None:
        """Why the engine cannot take the job on these ranks, if it cannot."""
        return self.engine.limit(self.sweep.whole_matrix)

    @property
    def is_last_resort(self) -> bool:
        """Whether "auto" should avoid it: it lacks its library, or one rank's first update."""
        return self.job.run.engine == "auto" and (self._lost_update or not self.engine.is_installed)

    @property
    def _lost_update(self) -> bool:
        return self.update.name != first_update(self.on_one_rank).name

    def cautions(self, updates: list[str]) -> list[Finding]:
        """Warnings about the layout, for chains that use these updates."""
        job = self.job
        found = [
            warning(
                "layout",
                f'the "{name}" update gains little from ranks that share the time slices',
                "run more chains instead, with run.ranks_per_chain = 1",
            )
            for name in sorted(set(updates))
            if job.run.teams > 1 and update_class(name).cost(self.engine).undivided_share == 1
        ] + self.engine.check()
        if job.run.engine == "auto" and self._lost_update:
            reason = (
                f'ranks that share the rows cannot make the "{first_update(self.on_one_rank).name}"'
                " update, and the others may take far longer here"
            )
            cure = (
                'if a node can hold one rank, set run.engine = "local" and put fewer ranks on each'
            )
            found.append(warning("layout", reason, cure))
        return found
