"""A shell of plane waves for a cold gas: as thin, and in as small a box, as its T allows.

Only modes within a few T/v_F of the Fermi surface take part. So δp and Λ shrink with T, and the
number of slices stays the same.
"""

import math
from typing import Any

from hpcfermi.model.geometries.cartesian_shell import CartesianShell
from hpcfermi.model.job import Job

# v_F δp and the depth of the shell's inner edge, over T. They leave a free gas's susceptibility
# within 1% of the bulk's.
_SPACING, _DEPTH = 2.0, 7.0
# τ times the larger of v_F Λ and the interaction energy.
_STEP = 0.5


def advised_shell(job: Job) -> dict[str, Any] | None:
    """The keys for a shell's temperature; None if it is too warm, or its μ is not that of p_F."""
    gas = job.geometry
    if not isinstance(gas, CartesianShell) or gas.mu_offset > job.time.temperature:
        return None
    thermal = gas.mass * job.time.temperature / gas.p_fermi
    inner = math.sqrt(max(1 - _DEPTH * job.time.temperature / gas.fermi_energy, 0))
    if (cutoff := gas.p_fermi * (1 - inner)) > gas.p_fermi / 2:
        return None
    # The shell holds 2·v_F Λ·N₀ modes per volume.
    coupling = 2 * abs(gas.interaction.contact_coupling) * job.theory.surface.density_of_states
    return {
        "fermions.spacing": float(f"{_SPACING * thermal:.3g}"),
        "fermions.cutoff": float(f"{cutoff:.3g}"),
        "time.slices": math.ceil(cutoff / thermal * max(1, coupling) / _STEP),
    }
