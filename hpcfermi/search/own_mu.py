"""A gas that states neither μ nor its numbers has the density of `p_fermi`, and finds its own μ."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import say
from hpcfermi.model.job import Job
from hpcfermi.model.loading import job_tables
from hpcfermi.observables.catalogue import taken_names
from hpcfermi.observables.own import Estimator, try_out
from hpcfermi.planning.loading import load_job
from hpcfermi.runtime.continuation import stored_job
from hpcfermi.runtime.launch import check_launch, launch
from hpcfermi.search.density import best_mu, search_by, target_density
from hpcfermi.search.trials import Trials
from hpcfermi.storage.header import TUNING
from hpcfermi.storage.places import check_run_place
from hpcfermi.support.errors import AbandonedFileError, RunError, StoppedError
from hpcfermi.support.ranks import on_leader

# The sweeps of the runs that come near the answer. The last ones are as long as the job.
_SHORT = 40


def _find_mu(comm: Any, job: Job, folder: Path, stop: StopRequest) -> float:
    """By runs in this folder. Collective."""
    mu, target = job["fermions.mu"], target_density(job, None, None)
    for sweeps in sorted({_SHORT, max(job.run.sweeps, _SHORT)}):
        settings = {"fermions.mu": mu, "run.sweeps": sweeps, "run.save_every": 0}
        name = "long.toml" if sweeps > _SHORT else "short.toml"
        trials = Trials(comm, job_tables(job), settings, folder / name, stop)
        try:
            mu = best_mu(job, search_by(trials, target)[-1])
        except RunError as error:
            # What short runs are too noisy for, the long ones may still do.
            if isinstance(error, StoppedError | AbandonedFileError) or sweeps >= job.run.sweeps:
                raise
    return mu


def launch_at_density(
    comm: Any, job: Job, directory: Path, stop: StopRequest, own: Mapping[str, Estimator] = {}
) -> bool:
    """`launch`, which a new run begins with the search for its μ if it has none. Collective."""
    if (
        job.seeks_mu
        and job.theory.on_site_coupling
        and not on_leader(comm, lambda: stored_job(directory))
    ):
        on_leader(comm, lambda: check_run_place(directory))
        check_launch(comm, job, directory)
        try_out(job.theory, own, taken_names(job.theory))
        say("searching for the mu that gives the density of fermions.p_fermi")
        try:
            mu = _find_mu(comm, job, directory / TUNING, stop)
        except StoppedError:
            return False
        say(f"found mu = {mu:.6g}")
        job = load_job(job, {"fermions.mu": mu})
    return launch(comm, job, directory, stop, own)
