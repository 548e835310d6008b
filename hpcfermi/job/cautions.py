"""Warnings about a job that runs, but lies outside the range of the method."""

from hpcfermi.job.schema import Job


def cautions(job: Job) -> list[str]:
    """One line for each reason to doubt the job's physics."""
    found = []
    if job.time.scheme == "forward":
        if (step := job.time_step * job.largest_energy) > 0.5:
            found.append(
                f'τ|ε| reaches {step:.2g}, and scheme "forward" needs it well below 1: '
                "raise time.slices"
            )
        if job.run.measure != "phase":
            found.append(
                'scheme "forward" acts as a Zeeman field even as τ → 0, so its physical '
                'observables are biased: use time.scheme = "split"'
            )
    if job.fermions.geometry != "cubic":
        found += _scale_cautions(job)
    if job.field.window == "exact" and not job.field.umklapp:
        found.append('field.umklapp has no effect with window "exact"')
    if job.run.slices_per_block and job.engine == "local":
        found.append('run.slices_per_block has no effect on engine "local"')
    return found


def _scale_cautions(job: Job) -> list[str]:
    spacing = job["fermions.spacing"]
    cutoff = spacing * job["fermions.n_radial"]
    thermal = job.fermions.mass * job.time.temperature / job["fermions.p_fermi"]
    found = []
    if thermal > cutoff:
        found.append(
            f"the thermal momentum mT/p_F = {thermal:.2g} exceeds the cutoff Λ = {cutoff:.2g}: "
            "raise fermions.n_radial or lower time.temperature"
        )
    if thermal < spacing / 2:
        found.append(
            f"the thermal momentum mT/p_F = {thermal:.2g} is far below the spacing "
            f"δp = {spacing:.2g}: lower fermions.spacing or raise time.temperature"
        )
    return found
