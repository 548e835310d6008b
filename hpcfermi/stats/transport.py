"""From the measured relaxation rates to the spin diffusivity and the shear viscosity.

A rate Γ is a mean of Γ(ω) over frequencies of a few T, and a static coefficient is χ/Γ(0), with
χ = βΛ(β/2). The step from Γ to Γ(0) is a model: it takes their ratio from the second order in the
coupling, on the same modes, and assumes a single peak that is narrow beside T.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from hpcfermi.closed_forms.collisions import Collisions
from hpcfermi.model.loading import resolved_job
from hpcfermi.observables.catalogue.rates import RelaxationRate
from hpcfermi.stats.gamma import estimate
from hpcfermi.stats.reliability import Reliability
from hpcfermi.support.errors import InputError
from hpcfermi.theory.theory import Theory

# For each rate: its coefficient, and the susceptibility that divides it.
_COEFFICIENTS = {
    "spin_relaxation_rate": ("spin_diffusivity", "dm_dh"),
    "shear_relaxation_rate": ("shear_viscosity", None),
}
# Beyond this v_F Λ/T the second order of a rate changes by under 1%.
_WIDE = 16
# A rate is inverted only if it is so many errors above 0.
_RESOLVED = 3


def collisions_of(rate: RelaxationRate, density: float) -> Collisions | None:
    """Those of the free gas of this density on the same modes; None if the force is no contact."""
    theory, values = rate.theory, rate.correlator.currents.diagonals
    mu = theory.levels.chemical_potential(density, temperature := theory.time.temperature)
    if mu is None or values is None or theory.basis.potential:
        return None
    energies = theory.levels.by_spin - mu + np.array([[-theory.zeeman], [theory.zeeman]])
    values = values * np.array([1, rate.correlator.down])[:, None, None]
    places = theory.basis.places
    return Collisions(energies, values, places, theory.lattice, theory.volume, temperature)


def coupling_squared(theory: Theory) -> float:
    """The g² that the rates of `Collisions` are multiplied by."""
    return (theory.on_site_coupling * theory.volume / theory.sites) ** 2


def transport(run: Reliability) -> dict[str, Any]:
    """For each measured rate of an interacting system, the second order and the coefficient."""
    ensemble, found = run.ensemble, {}
    if not (run.density and (squared := coupling_squared(ensemble.job.theory))):
        return {}
    for name, (coefficient, susceptibility) in _COEFFICIENTS.items():
        rate = ensemble.observables.get(name)
        if not (isinstance(rate, RelaxationRate) and (own := collisions_of(rate, run.density))):
            continue
        stepped = own.rate(rate.theory.time.slices)
        found[name] = {
            "second_order": squared * stepped,
            "second_order_at_zero_step": squared * own.rate(),
            "coefficient": coefficient,
        }
        if reason := _obstacle(run, name, susceptibility):
            found[name] |= {"model": None, "reason": reason}
            continue
        static = ensemble.numbers[name] * (ratio := own.static_rate() / stepped)
        half = ensemble.bins.by_sweep(rate.quarter_and_half(*ensemble.means(name))[1])
        value = half / static / rate.theory.time.temperature
        value = value / ensemble.numbers[susceptibility] if susceptibility else value
        model = dataclasses.asdict(estimate(ensemble.with_errors(value)))
        found[name]["model"] = model | {"static_over_measured_rate": ratio}
    return found


def shell_errors(run: Reliability) -> dict[str, float]:
    """For each rate on a shell, what the collisions that it leaves out would add.

    That is taken from the second order, on a shell which is wide enough for the rates.
    """
    job, observables = run.ensemble.job, run.ensemble.observables
    rates = [own for own in observables.values() if isinstance(own, RelaxationRate)]
    is_shell = job.theory.gas.continuum and job["fermions.cutoff"]
    if not (rates and run.density and is_shell and job.theory.on_site_coupling):
        return {}
    p_fermi = job["fermions.p_fermi"]
    reach = _WIDE * job.time.temperature * job["fermions.mass"] / p_fermi
    # A warm gas needs less, since energies rise as p². Its stress needs twice that energy.
    reach = min(reach, max(p_fermi, math.sqrt(p_fermi**2 + 4 * p_fermi * reach) - p_fermi))
    keys = {"fermions.cutoff": max(reach, job["fermions.cutoff"]), "field.sites": None}
    keys |= {"field.coupling": None, "field.contact_coupling": 0.0, "field.shift": None}
    try:
        wide = resolved_job(job.tables(), keys).theory
    except InputError:
        # The wider shell has more modes than a job may have.
        return {}
    found = {}
    for rate in rates:
        own, wider = (collisions_of(r, run.density) for r in (rate, type(rate)(wide)))
        if own and wider and (narrow := own.rate()) > 0:
            value = run.numbers[rate.name].estimate.value
            found[rate.name] = abs(value * (wider.rate() / narrow - 1))
    return found


def _obstacle(run: Reliability, name: str, susceptibility: str | None) -> str | None:
    """Why a rate gives no coefficient, if it does not."""
    rate = run.numbers[name].estimate
    if run.ensemble.job.theory.dim == 1:
        return "the model does not hold on a line"
    for needed in filter(None, (name, susceptibility)):
        if not (needed in run.numbers and run.numbers[needed].reliable):
            return f"needs a reliable {needed}"
    if rate.error is None or rate.value < _RESOLVED * rate.error:
        return "the rate is too near 0; raise run.sweeps"
    return None
