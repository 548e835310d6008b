"""What `check` says about the physics of a job, before any of it is sampled."""

from hpcfermi.model.geometries.base import Scale
from hpcfermi.model.job import Job
from hpcfermi.observables import likeness


def describe_physics(job: Job) -> dict[str, Scale]:
    """The geometry's scales, the shift, and the two tests of likeness to the gas if cheap."""
    scales = job.geometry.scales()
    if job["field.shift"] is not None:
        scales["shift"] = Scale("shift s of the field", job.shift)
    tests = {"stiffness": likeness.stiffness(job), "exchange": likeness.exchange_ratio(job)}
    for name, value in tests.items():
        if value is not None:
            scales[name] = Scale(f"{name}; the gas has {likeness.of_the_gas(name, job)}", value)
    return scales
