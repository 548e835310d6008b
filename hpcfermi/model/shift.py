"""Moving a Gaussian field off the real axis, σ → σ + is, to weaken the sign problem.

By Cauchy's theorem no physical average depends on s. The matrices see Σ + is, and the weight
gains the phase exp(−is·Σσ).
"""

import numpy as np

from hpcfermi.model.job import Job
from hpcfermi.support.errors import InputError


def resolved_shift(job: Job) -> float:
    """The job's s, with "auto" decided; or an InputError if its field cannot be shifted."""
    needs = {"field.distribution": "gaussian", "time.scheme": "split", "ensemble.weight": "abs"}
    for key, value in needs.items():
        if job[key] != value:
            raise InputError(f'field.shift: needs {key} = "{value}"; set that, or remove the shift')
    return saddle_point(job) if job["field.shift"] == "auto" else job["field.shift"]


def saddle_point(job: Job) -> float:
    """s = −λ(⟨N↑ + N↓⟩ − n)/N_s, which removes the phase that is linear in the mean of the field.

    ⟨N↑ + N↓⟩ is the self-consistent one of Hartree and Fock, in which each spin feels only the
    other. Only repulsion in the charge channel has its saddle off the real axis.
    """
    import scipy.optimize

    if job.field.channel != "charge" or job.theory.on_site_coupling <= 0:
        return 0.0
    energies = job.theory.energies

    def imbalance(excess: float) -> float:
        """For a trial value of (N↑ + N↓ − n)/N_s."""
        shifted = energies + job.theory.on_site_coupling * excess / 2
        return excess + np.tanh(shifted / (2 * job.time.resolution)).sum() / (2 * job.theory.sites)

    if job.theory.numbers:
        excess = (sum(job.theory.numbers) - job.theory.modes) / job.theory.sites
    else:
        excess = scipy.optimize.brentq(imbalance, -2, 2)
    # Rounded, so that a run is continued with the same value on any machine.
    return round(-job.theory.interaction.strength * excess, 4) + 0.0
