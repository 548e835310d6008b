"""The updates, one class each. A new file in this folder is found without being listed."""

from hpcfermi.job.checking import checked_choice
from hpcfermi.model.job import Job
from hpcfermi.sampling.updates.base import Update
from hpcfermi.support.declarations import import_folder, named_subclasses
from hpcfermi.support.errors import InputError

import_folder(__name__)


def update_class(job: Job, name: str) -> type[Update]:
    """The class that makes the named update for this job."""
    return named_subclasses(Update)[name].for_job(job)


def check_update(job: Job) -> None:
    """Refuse a `run.update` that does not exist, or that the job's geometry or engine rules out."""
    name = checked_choice("run.update", job.run.update, ["auto", *named_subclasses(Update)])
    if name != "auto" and (obstacle := update_class(job, name).obstacle(job)):
        raise InputError(f'run.update: "{name}" {obstacle}; use "auto"')


def first_update(job: Job) -> type[Update]:
    """The update that a chain starts with. Thermalization may hand it on to another."""
    if job.run.update != "auto":
        return update_class(job, job.run.update)
    site = update_class(job, "site")
    # With many more sites than modes, a site's correction costs too much for what it changes.
    cheap = job.structure.orthonormal_sites or job.structure.site_rank == 2
    if cheap and not site.obstacle(job):
        return site
    # At fixed numbers `global` cannot hand a chain on to `segment`, should its model be poor.
    sliced = update_class(job, "slice")
    return sliced if job.particles and not sliced.obstacle(job) else update_class(job, "global")


def possible_updates(job: Job) -> list[type[Update]]:
    """The first update, and all that a chain can be handed on to."""
    found = [first_update(job)]
    for update in found:
        following = (update_class(job, name) for name in update.successors(job))
        found += [other for other in following if other not in found]
    return found
