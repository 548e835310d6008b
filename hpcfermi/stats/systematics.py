"""What the lattice, the shell, the box, a truncation and a projection add to a value's error.

The free gas is given the measured density on the job's own modes. At that chemical potential it is
then given all the plane waves of the box, and at last an infinite box. The change in each step is
taken for the interacting gas too. At fixed numbers the density is held in place of the chemical
potential. A lattice also changes the interaction, which `interaction_error.py` adds. In a
trap the measured density at the edge stands for the box.
"""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np

from hpcfermi.closed_forms.free_gas import FreeGas, Levels
from hpcfermi.model.job import Job
from hpcfermi.observables.catalogue import is_in_gas_units
from hpcfermi.stats.interaction_error import interaction_changes
from hpcfermi.stats.reliability import Reliability
from hpcfermi.stats.transport import shell_errors
from hpcfermi.support.arrays import Array
from hpcfermi.support.findings import Finding, Severity
from hpcfermi.theory.theory import Theory

# The size of a value's error from each source, in the value's own units.
Sizes: TypeAlias = dict[str, float]

# A systematic error draws a caution above so many statistical ones, and this share of the value.
_MANY_ERRORS, _NEGLIGIBLE = 3.0, 1e-4
_CURES = {
    "lattice": "raise fermions.sites, and scan it",
    "shell": "raise fermions.cutoff, or lower time.temperature",
    "box": "enlarge the box through {key}, or raise time.temperature",
    "interval": "scan temperatures that lie closer together",
}


def as_json(sizes: Sizes) -> dict[str, Any]:
    """The part of an estimate that holds its systematic errors, and their sum in quadrature."""
    return {"systematic": sizes, "systematic_error": math.hypot(*sizes.values())}


def systematic_errors(run: Reliability) -> dict[str, Sizes]:
    """For each number that has some."""
    errors = _against_ideal_gas(run)
    errors |= {name: {"shell": size} for name, size in shell_errors(run).items()}
    for name, number in run.evidence.numbers.items() if run.ensemble.truncation else ():
        if number.observable and not math.isfinite(number.observable.fixed_value):
            size = run.ensemble.truncation * abs(number.estimate.value)
            errors.setdefault(name, {})["truncation"] = size
    for name, left in run.evidence.projection.leftovers.items() if run.evidence.projection else ():
        if not math.isfinite(run.ensemble.observables[name].fixed_value):
            errors.setdefault(name, {})["projection"] = left.size
    return errors


def _against_ideal_gas(run: Reliability) -> dict[str, Sizes]:
    if "density" not in run.numbers:
        return {}
    theory, temperature = run.ensemble.job.theory, run.ensemble.job.time.resolution
    own, density = theory.levels, run.numbers["density"].estimate.value
    if (mu := own.chemical_potential(density, temperature)) is None:
        return {}
    ideal, errors = theory.gas.ideal_levels(mu), dict[str, Sizes]()

    def gas_on(levels: Levels) -> FreeGas:
        held = theory.particles and levels.chemical_potential(density, temperature)
        return levels.gas(held or mu, temperature)

    gases = np.array([gas_on(levels) for levels in (own, *ideal.values())])
    free = FreeGas(*gases[0])
    changes = [(s, FreeGas(*own)) for s, own in zip(ideal, np.diff(gases, axis=0), strict=True)]
    values = {name: number.estimate.value for name, number in run.numbers.items()}
    profile = (
        run.ensemble.average("site_density").value
        if "site_density" in run.ensemble.observables
        else None
    )
    changes += [
        ("lattice", own) for own in interaction_changes(run.ensemble.job, free, values, profile)
    ]
    if theory.gas.trap is not None and profile is not None:
        changes += [("box", own) for own in _at_the_edge(theory, profile, density)]
    for (source, change), (name, number) in itertools.product(
        changes, run.evidence.numbers.items()
    ):
        found = number.estimate.value, free, change
        size = number.observable.systematic_error(*found) if number.observable else None
        if size is not None and math.isfinite(size):
            sizes = errors.setdefault(name, {})
            sizes[source] = math.hypot(sizes.get(source, 0.0), size)
    return errors


def _at_the_edge(theory: Theory, profile: Array, density: float) -> list[FreeGas]:
    """What a trapped gas would gain, if the whole box held the density of its outermost sites."""
    trap, edge = np.asarray(theory.gas.trap).mean(axis=0), np.zeros(theory.lattice, dtype=bool)
    for axis in range(theory.dim):
        if np.ptp(trap.reshape(theory.lattice), axis=axis).any():
            edge[(slice(None),) * axis + ([0, -1],)] = True
    if not edge.any():
        return []
    temperature, outer = theory.time.resolution, np.abs(profile * edge.ravel())
    scale = theory.sites / edge.sum() / theory.volume
    gain, energy = outer.sum() * scale, outer @ (trap + theory.dim * temperature / 2) * scale
    if theory.particles:
        return [FreeGas(0.0, 0.0, energy, 0.0, gain / density)]
    return [FreeGas(gain, gain / temperature, energy, 0.0)]


def swamps(size: float, value: float, error: float | None) -> bool:
    """Whether a systematic error deserves a caution, beside a value and its error bar."""
    if not value or error is None:
        return False
    return size > max(_MANY_ERRORS * error, _NEGLIGIBLE * abs(value))


def swamping_caution(job: Job, source: str, shares: Mapping[str, float]) -> Finding:
    """For a source that changes some values by these fractions."""
    changes = (f"{name} by {float(f'{100 * share:.2g}'):g}%" for name, share in shares.items())
    cure = _CURES[source].format(key=job.geometry.scans.volume_key)
    if job.theory.is_ground_state:
        cure = cure.removesuffix(", or raise time.temperature")
    if source == "box" and job.theory.gas.trap is not None:
        cure = "the cloud reaches its edge, so raise fermions.box, and fermions.sites with it"
    reason = (
        f"the {source} adds far more than the statistical error, since it is estimated to change "
        f"{', '.join(changes)}"
    )
    return Finding(f"{source}-error", Severity.CAUTION, reason, cure, tuple(shares))


def systematic_cautions(
    run: Reliability, errors: Mapping[str, Sizes], scanned: Collection[str]
) -> list[Finding]:
    """One for each other source that swamps the error bar of some reliable value."""
    # The truncation's is only a bound, and the job has asked for it.
    shares: dict[str, dict[str, float]] = {}
    for name, sizes in errors.items():
        found = run.numbers[name].estimate
        # Those in the gas's units would only repeat the others.
        for source, size in sizes.items() if not is_in_gas_units(name) else ():
            if run.numbers[name].reliable and swamps(size, found.value, found.error):
                shares.setdefault(source, {})[name] = size / abs(found.value)
    return _other_symmetries(run) + [
        swamping_caution(run.ensemble.job, source, own)
        for source, own in shares.items()
        if source not in (*scanned, "truncation", "projection")
    ]


def _other_symmetries(run: Reliability) -> list[Finding]:
    """The weight without its sign bounds every state's, so the sign tells how far below one is."""
    projection, sign = run.evidence.projection, run.numbers["average_phase"].estimate
    tried = projection.rivals.tried if projection else 0
    if not (projection and tried and run.sound and 0 < sign.value < 1 - 3 * (sign.error or 1)):
        return []
    reason = (
        "with a sign problem, a state of another symmetry than the trial state's could lie up to "
        f"{-math.log(sign.value) / projection.length:.2g} below this one. None of the "
        f"{tried} trial states with a particle or a pair moved does"
    )
    cure = "test any other that you expect with ensemble.orbitals"
    return [Finding("other-symmetries", Severity.CAUTION, reason, cure, link="; ")]
