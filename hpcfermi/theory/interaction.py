"""How the auxiliary field couples to the modes: Y = λΣ, with Σ_PQ = √(w_P w_Q)·σ̂(K_P − K_Q)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from hpcfermi.job.settings import Settings
from hpcfermi.support.arrays import Array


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
    # Whether the field couples only modes of the same wedge.
    separate_wedges: bool = False
    # v(q) at the field's wave vectors, in FFT order; None for a contact. See `potential.py`.
    form_factor: Array | None = None

    @property
    def is_physical(self) -> bool:
        """Whether the modes are orthonormal plane waves that all interact, as in a real gas."""
        return self.window is None and not self.separate_wedges

    def smeared(self, values: Array) -> Array:
        """Values on the field's sites, with each Fourier component times √v(q)."""
        if self.form_factor is None:
            return values
        spread = scipy.fft.ifftn(np.sqrt(self.form_factor) * scipy.fft.fftn(values))
        return spread if np.iscomplexobj(values) else spread.real


def on_site_interaction(job: Settings, volume: float, sites: int, g: float | None) -> Interaction:
    """From the job's U, or else from this g, with the λ that makes Hirsch's decoupling exact."""
    on_site = job.field.coupling if g is None else g * sites / volume
    assert on_site is not None
    tanh_b = math.sqrt(math.tanh(job.time_step * abs(on_site) / 4))
    strength = 2 * (math.atanh(tanh_b) if job.time.scheme == "forward" and tanh_b < 1 else tanh_b)
    return Interaction(on_site * volume / sites if g is None else g, on_site, strength)
