"""The interaction, and the auxiliary field that stands for it."""

import math
from dataclasses import dataclass

from hpcfermi.closed_forms.scattering import StepMatch


@dataclass(frozen=True)
class Interaction:
    """The coupling in its three forms, and the kind of field."""

    # The g of the continuum, the energy U = g·N_s/V on a site, and the |λ| in Y = λΣ.
    contact_coupling: float
    on_site_coupling: float
    strength: float
    channel: str = "spin"
    distribution: str = "ising"
    # The s by which a Gaussian field is moved off the real axis, σ → σ + is.
    shift: float = 0.0
    # Where the coupling is matched at the theory's own time step, which is then part of the cutoff.
    step_match: StepMatch | None = None

    @property
    def factor(self) -> complex:
        """The number in Y↑ = factor·Σ: λ in the spin channel and iλ in charge.

        λ is imaginary for an attraction. The factor is a float exactly if the matrices can be real.
        """
        spin = self.channel == "spin"
        if spin == (self.on_site_coupling < 0):
            return 1j * self.strength
        real = self.strength if spin else -self.strength
        return complex(real) if self.shift else real

    @property
    def pair_energy(self) -> float:
        """What ⟨n↑n↓⟩ on a site is multiplied by, to give the energy on it."""
        return self.step_match.pair_energy if self.step_match else self.on_site_coupling


def hirsch_strength(depth: float, scheme: str) -> float:
    """The |λ| that makes Hirsch's decoupling exact, for this τU."""
    tanh_b = math.sqrt(math.tanh(abs(depth) / 4))
    return 2 * (math.atanh(tanh_b) if scheme == "forward" and tanh_b < 1 else tanh_b)
