"""When the interaction binds local moments, or pairs. A chain then changes sector only seldom."""

from hpcfermi.model.job import Job
from hpcfermi.theory.modes import exceeds

# The U/T above which they form.
_ONSET = 4.0


def binding_energy(job: Job) -> float:
    """What a site's moment or pair gains from the interaction: |U| on a Hubbard lattice."""
    if matched := job.geometry.gas.step_match:
        return matched.binding
    states_per_site = job.geometry.modes.weights.sum() / job.sites
    return abs(job.on_site_coupling) * states_per_site**2


def forms_moments(job: Job) -> bool:
    """Whether it is cold enough for them."""
    return exceeds(binding_energy(job) / job.time.temperature, _ONSET)
