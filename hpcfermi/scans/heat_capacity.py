"""The heat capacity of a gas per volume and at fixed density, from a scan in the temperature.

A scan holds μ. With K = ⟨H − μN⟩/V, thermodynamics gives C = ∂K/∂T − T (∂n/∂T)²/(∂n/∂μ).
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcfermi.closed_forms.free_gas import Levels
from hpcfermi.scans.derived import (
    MOST_NEGLECTED,
    derived_warnings,
    judged,
    moves_time_step,
    quotient_error,
)
from hpcfermi.scans.points import Result, State, curves
from hpcfermi.scans.trends import Findings, changing_mu, entry
from hpcfermi.stats.gamma import estimate
from hpcfermi.stats.reliability import Reliability
from hpcfermi.stats.systematics import Sizes, swamping_caution, swamps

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
    response = "density" if job.particles else "dn_dmu"
    if not {"kinetic_energy" if pairs else "energy", "density", response} <= {*whole}:
        return None
    numbers, share = ensemble.numbers, job.modes / job.sites
    if job.geometry.gas.step_match:
        grand = numbers["energy_density"] - numbers["density"] * job["fermions.mu"]
        per_mode = grand * (job.volume / job.modes)
    elif pairs:
        # ε holds the mean field of half-filled modes, which leaves U(n↑ − share/2)(n↓ − share/2).
        on_site = ensemble.means(pairs)[0] - numbers["filling"] * (share**2 / 2)
        per_mode = numbers["kinetic_energy"] + on_site * (job.on_site_coupling / share)
    else:
        # With the constant that the other route has.
        per_mode = numbers["energy"] - job.on_site_coupling * share / 2 * (
            job.field.channel == "charge"
        )
    energy = per_mode * (job.modes / job.volume)
    if job.zeeman and pairs:
        energy = energy - numbers["magnetization"] * job.zeeman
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


def _points(low: Result, high: Result) -> tuple[Any, Any]:
    """C between two runs, and for a Fermi liquid its ratio to that of free fermions, or None."""
    assert low.state and high.state
    found, geometry = estimate(capacity(low.state, high.state)), low.job.geometry
    value, error, share = found.value, found.error or 0.0, quotient_error(low.job, high.job)
    ends = low.state.temperature, high.state.temperature
    middle, levels = sum(ends) / 2, geometry.gas.levels
    mu = levels.chemical_potential(float(low.state.density + high.state.density) / 2, middle)
    own = 0.0 if mu is None else free_capacity(levels, mu, *ends)
    sizes: Sizes = {"interval": share * abs(value)}
    if mu is not None and own > 0:
        ideal = {"interval": levels} | high.job.geometry.gas.ideal_levels(mu)
        exact = [free_capacity(each, mu, 0.999 * middle, 1.001 * middle) for each in ideal.values()]
        sizes = dict(zip(ideal, np.abs(np.diff([own, *exact]) * value / own).tolist(), strict=True))
    fails = {
        "narrow-interval": _is_unresolved(low.state, high.state, error),
        "wide-interval": share > MOST_NEGLECTED or sizes["interval"] > MOST_NEGLECTED * abs(value),
        "time-step": moves_time_step(low.job, high.job),
    }
    point = judged(middle, value, error, sizes, fails)
    if not (own > 0 and high.job.geometry.surface.liquid_level):
        return point, None
    verdict = {key: point[key] for key in ("reliable", "failed_rules") if key in point}
    return point, {"x": middle, "value": value / own, "error": error / own} | verdict


def heat_capacities(results: Sequence[Result]) -> Findings:
    """C between neighbouring temperatures, and the m*/m that it implies."""
    entries, warnings = [], []
    for curve in curves(results, "time.temperature", ("time.slices",)):
        known = sorted((r for r in curve.results if r.state), key=lambda r: r.job.time.temperature)
        if len(known) < 2:
            continue
        if obstacle := changing_mu(curve, known):
            warnings.append(obstacle)
            continue
        points, ratios = zip(*itertools.starmap(_points, itertools.pairwise(known)), strict=True)
        found = [entry(_NAME, curve, list(points), None)]
        if masses := [ratio for ratio in ratios if ratio]:
            found.append(entry("effective_mass", curve, masses, None))
        entries += found
        warnings += derived_warnings(curve, "temperature", found)
        shares: dict[str, float] = {}
        for point in points:
            for source, size in point["systematic"].items():
                if point["reliable"] and swamps(size, point["value"], point["error"]):
                    shares[source] = max(shares.get(source, 0), size / abs(point["value"]))
        job = known[0].job
        warnings += [curve.about(swamping_caution(job, s, {_NAME: v})) for s, v in shares.items()]
    return entries, warnings
