"""A gas that states neither μ nor its numbers has the density of `p_fermi`, and finds its own μ."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcfermi.errors import StoppedError
from hpcfermi.loading import load_job
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import say
from hpcfermi.model.job import Job
from hpcfermi.model.loading import job_tables
from hpcfermi.observables.own import Estimator
from hpcfermi.ranks import on_leader
from hpcfermi.runtime.continuation import stored_job
from hpcfermi.runtime.launch import check_launch, launch
from hpcfermi.search.density import best_mu, search_by
from hpcfermi.search.trials import Trials
from hpcfermi.storage.header import TUNING
from hpcfermi.storage.places import check_run_place

# The sweeps of the runs that come near the answer. The last ones are as long as the job.
_SHORT = 40


def find_mu(
    comm: Any, job: Job, target: float, place: Path, stop: StopRequest
) -> tuple[float, float]:
    """The μ for a density, and the error that it leaves in that density. Collective.

    The runs lie beside `place`, which ends in .toml.
    """
    mu, temperature = job["fermions.mu"], job.time.temperature
    free = job.geometry.gas.levels.chemical_potential(target, temperature)
    if free is not None and not job.on_site_coupling:
        return free, 0.0
    for sweeps in sorted({_SHORT, max(job.run.sweeps, _SHORT)}):
        settings = {"fermions.mu": mu, "run.sweeps": sweeps, "run.save_every": 0}
        output = place if sweeps > _SHORT else place.parent / "short" / place.name
        last = search_by(Trials(comm, job_tables(job), settings, output, stop), target)[-1]
        mu = best_mu(job, last)
    return mu, last.density_error


def launch_at_density(
    comm: Any, job: Job, directory: Path, stop: StopRequest, own: Mapping[str, Estimator] = {}
) -> bool:
    """`launch`, which a new run begins with the search for its μ if it has none. Collective."""
    if job.seeks_mu and job.on_site_coupling and not on_leader(comm, lambda: stored_job(directory)):
        on_leader(comm, lambda: check_run_place(directory))
        check_launch(comm, job, directory)
        say("searching for the mu that gives the density of fermions.p_fermi")
        target = job.geometry.gas.nominal_density or 0.0
        try:
            mu = find_mu(comm, job, target, directory / TUNING / "mu.toml", stop)[0]
        except StoppedError:
            return False
        say(f"found mu = {mu:.6g}")
        job = load_job(job, {"fermions.mu": mu})
    return launch(comm, job, directory, stop, own)
