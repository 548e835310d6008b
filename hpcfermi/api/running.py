"""Running a job from Python."""

import os
from collections.abc import Mapping
from typing import Any

from hpcfermi.api.arguments import as_job, as_path
from hpcfermi.api.reading import Run, load_run
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.model.loading import JobSource
from hpcfermi.observables.own import Estimator
from hpcfermi.runtime.continuation import job_for
from hpcfermi.search.own_mu import launch_at_density
from hpcfermi.support.errors import StoppedError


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
    directory, own = as_path("output", output), {} if observables is None else observables
    resolved = job_for(directory, *as_job(job, settings))
    if not launch_at_density(world(), resolved, directory, StopRequest(), own):
        raise StoppedError(f"{output}: stopped early with a checkpoint; run it again to continue")
    return load_run(directory)
