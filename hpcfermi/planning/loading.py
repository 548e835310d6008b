"""The one way to a job that is to be computed with."""

from collections.abc import Mapping
from typing import Any

from hpcfermi.engines.factory import blueprint_of
from hpcfermi.model.job import Job
from hpcfermi.model.loading import JobSource, resolved_job
from hpcfermi.sampling.updates import check_update


def load_job(source: JobSource, settings: Mapping[str, Any] | None = None) -> Job:
    """`resolved_job`, which must also suit its engine and its update."""
    job = resolved_job(source, settings)
    blueprint_of(job).check()
    check_update(job)
    return job
