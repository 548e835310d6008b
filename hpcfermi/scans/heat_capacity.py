"""Heat capacities, from the energies at neighbouring temperatures of a scan.

A scan holds μ, so with K = ⟨H − μN⟩ the difference quotient ∂K/∂T is C at fixed μ. A gas also has
C = ∂K/∂T − T (∂n/∂T)²/(∂n/∂μ) at fixed density, with all of it per volume.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcfermi.closed_forms.free_gas import Levels
from hpcfermi.model.job import Job
from hpcfermi.scans.derived import (
    MOST_NEGLECTED,
    derived_findings,
    judged,
)
from hpcfermi.scans.points import Analysis, Curve, Result, State, curves, entry, warm
from hpcfermi.stats.gamma import estimate
from hpcfermi.stats.reliability import Reliability
from hpcfermi.stats.systematics import Sizes, swamping_caution, swamps
from hpcfermi.support.findings import Finding, warning

_NAME = "heat_capacity_per_volume"


def state_of(run: Reliability) -> State | None:
    """What the heat capacity needs of one run, if all of that is measured and reliable."""
    ensemble, job = run.ensemble, run.ensemble.job
    # A run from an earlier version may have begun without some series.
    whole = [
        name
        for name, own in run.numbers.items()
        if name in ensemble.observables
        and own.reliable
        and own.estimate.error is not None
        and ensemble.numbers[name].measured.all()
    ]
    pairs = next(
        (n for n in whole if ensemble.observables[n].series[0] == "double_occupancy"), None
    )
    # At fixed numbers the density does not change, and then the response does not matter.
    response = "density" if job.theory.particles else "dn_dmu"
    if not {"kinetic_energy" if pairs else "energy", "density", response} <= {*whole}:
        return None
    numbers, share = ensemble.numbers, job.theory.modes / job.theory.sites
    if job.theory.interaction.step_match:
        grand = numbers["energy_density"] - numbers["density"] * job["fermions.mu"]
        per_mode = grand * (job.theory.volume / job.theory.modes)
    elif pairs:
        # ε holds the mean field of half-filled modes, which leaves U(n↑ − share/2)(n↓ − share/2).
        on_site = ensemble.means(pairs)[0] - numbers["filling"] * (share**2 / 2)
        per_mode = numbers["kinetic_energy"] + on_site * (job.theory.on_site_coupling / share)
    else:
        # With the constant that the other route has.
        per_mode = numbers["energy"] - job.theory.on_site_coupling * share / 2 * (
            job.field.channel == "charge"
        )
    energy = per_mode * (job.theory.modes / job.theory.volume)
    if job.theory.zeeman and pairs:
        energy = energy - numbers["magnetization"] * job.theory.zeeman
    means = energy, numbers["density"], numbers[response]
    return State(job.time.temperature, *map(ensemble.with_errors, means))


def capacity(low: State, high: State) -> Any:
    """C at the middle, from difference quotients."""
    step, middle = high.temperature - low.temperature, (low.temperature + high.temperature) / 2
    expansion, response = (high.density - low.density) / step, (low.response + high.response) / 2
    return (high.energy - low.energy) / step - middle * expansion * expansion / response


def free_capacity(levels: Levels, mu: float, *temperatures: float) -> float:
    """The same of free fermions on these levels, between two temperatures."""
    gases = ((t, levels.gas(mu, t)) for t in temperatures)
    states = (
        State(t, g.energy - mu * g.density - levels.zeeman * g.magnetization, g.density, g.response)
        for t, g in gases
    )
    return float(capacity(*states))


def _is_unresolved(low: State, high: State, error: float) -> bool:
    """Whether C's error exceeds 1 for each particle, or (∂n/∂T)² is biased by its own noise."""
    step, middle = high.temperature - low.temperature, (low.temperature + high.temperature) / 2
    noise = (estimate(high.density - low.density).error or 0.0) / step
    density = float(low.density + high.density) / 2
    response = float(low.response + high.response) / 2
    # What rounding leaves of the noise at fixed numbers is no bias.
    return error > density or middle * noise**2 > response * max(error / 2, 1e-12 * density)


def _moves_time_step(low: Job, high: Job) -> bool:
    """Whether τ follows the temperature, so that a derivative in T is partly one in τ."""
    is_exact = not low.theory.on_site_coupling and low.time.scheme == "split"
    if is_exact or low.theory.interaction.step_match:
        return False
    temperatures = math.log(high.time.temperature / low.time.temperature)
    return abs(math.log(high.time_step / low.time_step)) > abs(temperatures) / 4


def _quotient_error(low: Result, high: Result) -> float:
    """The relative error of a difference quotient in T, if C goes as T³ or as 1/T²."""
    cold, hot = low.job.time.temperature, high.job.time.temperature
    return ((hot - cold) / (hot + cold)) ** 2


def _point(
    low: Result, high: Result, value: float, error: float, is_unresolved: bool, sizes: Sizes
) -> Any:
    """A heat capacity at the middle of two runs, with its verdict."""
    share, middle = _quotient_error(low, high), (_temperature(low) + _temperature(high)) / 2
    sizes = sizes or {"interval": share * abs(value)}
    fails = {
        "narrow-interval": is_unresolved,
        "wide-interval": share > MOST_NEGLECTED or sizes["interval"] > MOST_NEGLECTED * abs(value),
        "time-step": _moves_time_step(low.job, high.job),
    }
    return judged(middle, value, error, sizes, fails)


def _at_fixed_mu(low: Result, high: Result) -> dict[str, Any]:
    """C per mode."""
    (first, first_error), (second, second_error) = low.known["energy"], high.known["energy"]
    step = _temperature(high) - _temperature(low)
    value, error = (second - first) / step, math.hypot(first_error, second_error) / step
    # A mode cannot hold much more than 1.
    return {"heat_capacity": _point(low, high, value, error, error > 1, {})}


def _at_fixed_density(low: Result, high: Result) -> dict[str, Any]:
    """C per volume, and for a Fermi liquid its ratio to that of free fermions."""
    assert low.state and high.state
    found, levels = estimate(capacity(low.state, high.state)), low.job.theory.levels
    value, error, sizes = found.value, found.error or 0.0, {}
    ends = low.state.temperature, high.state.temperature
    middle = sum(ends) / 2
    mu = levels.chemical_potential(float(low.state.density + high.state.density) / 2, middle)
    own = 0.0 if mu is None else free_capacity(levels, mu, *ends)
    if mu is not None and own > 0:
        ideal = {"interval": levels} | high.job.theory.gas.ideal_levels(mu)
        exact = [free_capacity(each, mu, 0.999 * middle, 1.001 * middle) for each in ideal.values()]
        sizes = dict(zip(ideal, np.abs(np.diff([own, *exact]) * value / own).tolist(), strict=True))
    point = _point(low, high, value, error, _is_unresolved(low.state, high.state, error), sizes)
    if not (own > 0 and high.job.theory.surface.liquid_level):
        return {_NAME: point}
    verdict = {key: point[key] for key in ("reliable", "failed_rules") if key in point}
    ratio = {"x": middle, "value": value / own, "error": error / own} | verdict
    return {_NAME: point, "effective_mass": ratio}


def _temperature(result: Result) -> float:
    return result.job.time.temperature


def _along(
    curve: Curve, known: Sequence[Result], between: Callable[[Result, Result], dict[str, Any]]
) -> Analysis:
    """What lies `between` the neighbours among these points of a curve."""
    if len({result.job["fermions.mu"] for result in known}) > 1:
        reason = "no heat capacity: mu changes with the temperature"
        return [], [curve.about(warning("no-heat-capacity", reason, "give it", link="; "))]
    data: dict[str, list[Any]] = {}
    for low, high in itertools.pairwise(sorted(known, key=_temperature)):
        for name, point in between(low, high).items():
            data.setdefault(name, []).append(point)
    entries = [entry(name, curve, points, None) for name, points in data.items()]
    findings = derived_findings(curve, "temperature", entries)
    return entries, findings + _cautions(curve, data.get(_NAME, []))


def _cautions(curve: Curve, points: Sequence[Any]) -> list[Finding]:
    """One for each systematic error that swamps the error bar of some reliable C per volume."""
    shares: dict[str, float] = {}
    for point in points:
        for source, size in point["systematic"].items():
            if point["reliable"] and swamps(size, point["value"], point["error"]):
                shares[source] = max(shares.get(source, 0), size / abs(point["value"]))
    job = curve.results[0].job
    return [curve.about(swamping_caution(job, s, {_NAME: share})) for s, share in shares.items()]


def heat_capacities(results: Sequence[Result], of_gas: bool = False) -> Analysis:
    """C per mode at fixed μ; or that `of_gas`, at fixed density, and the m*/m that it implies."""
    entries, findings = [], []
    for curve in curves(warm(results), "time.temperature", ("time.slices",)):
        if of_gas:
            found, own = _along(curve, [r for r in curve.results if r.state], _at_fixed_density)
        else:
            findings += _lack_of_energy(curve)
            found, own = _along(curve, curve.having("energy"), _at_fixed_mu)
        entries += found
        findings += own
    return entries, findings


def _lack_of_energy(curve: Curve) -> list[Finding]:
    """A gas with a contact needs only its equal-time observables. Others need the `energy`."""
    job = curve.results[0].job
    contact = job.theory.basis.is_physical and job.theory.basis.site_rank == 1
    if contact and job.run.measure != "phase":
        return []
    reason, cure = "the heat capacity needs the energy", 'set run.measure = "all"'
    lacking = any(result.job.run.measure != "all" for result in curve.results)
    return [warning("no-heat-capacity", reason, cure)] * lacking
