"""Warnings about a job that runs, but lies outside the range of the method."""

from hpcfermi.model.job import Job


def cautions(job: Job) -> list[str]:
    """One line for each reason to doubt the job's physics."""
    found = []
    if job.time.scheme == "forward":
        if (step := job.time_step * job.geometry.largest_energy) > 0.5:
            found.append(
                f'τ|ε| reaches {step:.2g}, and scheme "forward" needs it well below 1: '
                "raise time.slices"
            )
        if job.run.measure != "phase":
            found.append(
                'scheme "forward" acts as a Zeeman field even as τ → 0, so its physical '
                'observables are biased: use time.scheme = "split"'
            )
    found += job.geometry.cautions()
    if job.run.slices_per_block and job.engine == "local":
        found.append('run.slices_per_block has no effect on engine "local"')
    return found
