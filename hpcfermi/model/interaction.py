"""How the auxiliary field couples to the modes: Y = λΣ, with Σ_PQ = √(w_P w_Q)·σ̂(K_P − K_Q)."""

import math
from dataclasses import dataclass

from hpcfermi.job.settings import Settings


@dataclass(frozen=True)
class Interaction:
    """The coupling in its three forms, and the rules of the vertex Σ."""

    # The g of the continuum, the energy U = g·N_s/V on a site, and |λ|.
    contact_coupling: float
    on_site_coupling: float
    strength: float
    # What becomes of a transfer K_P − K_Q that is no integer vector; see docs/model.md. With None
    # there must be no such transfer.
    window: str | None = None
    # Whether transfers beyond the field's zone wrap around. Otherwise they are dropped.
    umklapp: bool = True
    # Whether the field couples only modes of the same sector.
    separate_sectors: bool = False

    @property
    def is_contact(self) -> bool:
        """Whether the modes are orthonormal plane waves that meet at a point, as in a real gas."""
        return self.window is None and not self.separate_sectors


def on_site_interaction(job: Settings, volume: float, sites: int, g: float | None) -> Interaction:
    """From the job's U, or else from this g, with the λ that makes Hirsch's decoupling exact."""
    on_site = job.field.coupling if g is None else g * sites / volume
    assert on_site is not None
    tanh_b = math.sqrt(math.tanh(job.time_step * abs(on_site) / 4))
    strength = 2 * (math.atanh(tanh_b) if job.time.scheme == "forward" and tanh_b < 1 else tanh_b)
    return Interaction(on_site * volume / sites if g is None else g, on_site, strength)
