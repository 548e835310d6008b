"""When the interaction binds local moments, or pairs. A chain then changes sector only seldom."""

from hpcfermi.job.values import exceeds
from hpcfermi.theory.theory import Theory

# The U/T above which they form.
_ONSET = 4.0


def binding_energy(theory: Theory) -> float:
    """What a site's moment or pair gains from the interaction: |U| on a Hubbard lattice."""
    if matched := theory.interaction.step_match:
        return matched.binding
    return abs(theory.on_site_coupling) * theory.basis.site_states**2


def forms_moments(theory: Theory) -> bool:
    """Whether it is cold enough for them."""
    return exceeds(binding_energy(theory) / theory.time.resolution, _ONSET)
