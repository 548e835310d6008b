"""The pressure and the entropy of a gas, from a scan in μ that begins where it is nearly classical.

There P = T(3n − T ∂n/∂μ)/2, up to the third power of the fugacity. Each further point adds ∫n dμ,
by the cubic through n and ∂n/∂μ at both ends. The entropy per volume is (e + P − μn − hm)/T.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from typing import Any

from hpcfermi.observables.catalogue import SCAN_LABELS
from hpcfermi.observables.catalogue.gas_units import free_gas
from hpcfermi.scans.derived import (
    MOST_NEGLECTED,
    derived_findings,
    judged,
)
from hpcfermi.scans.points import Analysis, Result, curves, entry, warm
from hpcfermi.stats.gamma import estimate
from hpcfermi.stats.systematics import Sizes
from hpcfermi.support.findings import warning

MU = "fermions.mu"
NEEDED = ("density", "dn_dmu", "energy_density", "magnetization")
# How far T ∂n/∂μ may be from n at the first point, as a share of it.
_MOST_DEGENERACY = 0.35
# A step in μ of more than so many T can hide the filling of a level. Such steps may carry only a
# small share of P.
_WIDEST_STEP, _MOST_GUESSED = 2.5, 0.01


def _degeneracy(result: Result) -> float:
    """|T ∂n/∂μ/n − 1|, or that of free fermions if it is more. It is about the fugacity."""
    temperature, levels = result.job.time.temperature, result.job.theory.levels
    density, response = (result.known[name][0] for name in NEEDED[:2])
    if (mu := levels.chemical_potential(density, temperature)) is None:
        return math.inf
    slopes = response, levels.gas(mu, temperature).response
    return max(abs(temperature * slope / density - 1) for slope in slopes)


def _pressures(points: Sequence[Result]) -> Iterator[tuple[Any, float, bool]]:
    """At each point by rising μ: P, what its formulas leave out, and whether that is unknown."""
    low, temperature = points[0], points[0].job.time.temperature
    pressure = temperature * (3 * low.joint["density"] - temperature * low.joint["dn_dmu"]) / 2
    neglected, guessed = float(pressure) * _degeneracy(low) ** 2, 0.0
    for high in points:
        step = high.job[MU] - low.job[MU]
        area = step / 2 * (low.joint["density"] + high.joint["density"])
        pressure = pressure + area + step**2 / 12 * (low.joint["dn_dmu"] - high.joint["dn_dmu"])
        # The density grows as exp(μ/T) at most, unless pairs bind.
        rates = (own.known["dn_dmu"][0] / own.known["density"][0] for own in (low, high))
        growth = step * max(1 / temperature, *rates)
        # This is the rule's error for such a growth.
        neglected += float(area) * growth**4 / 720
        guessed, low = guessed + float(area) * (growth > _WIDEST_STEP), high
        yield pressure, neglected, guessed > _MOST_GUESSED * float(pressure)


def _derived(point: Result, pressure: Any, neglected: float) -> Iterator[tuple[str, Any, Sizes]]:
    """Each quantity that follows from the pressure at a point, with its systematic errors."""
    job, joint, temperature = point.job, point.joint, point.job.time.temperature
    shares = point.systematic.get("density", {}).items()
    sizes = {"integral": neglected}
    sizes |= {source: size / point.known["density"][0] * float(pressure) for source, size in shares}

    def scaled(factor: float) -> Sizes:
        return {source: factor * size for source, size in sizes.items()}

    is_gas = job.theory.gas.continuum is not None and job.theory.structure.is_uniform
    if is_gas:
        free = 2 * free_gas(job.theory).energy / job.theory.dim
        yield "pressure_over_free", pressure / free, scaled(1 / free)
    yield "pressure", pressure, sizes
    if "energy_density" in joint and ("magnetization" in joint or not job.theory.zeeman):
        # The energy has U n↑n↓, where a Hubbard model's μ goes with U(n↑ − ½)(n↓ − ½).
        mu = job.theory.energy_origin + job.theory.on_site_coupling / 2
        heat = joint["energy_density"] + pressure - mu * joint["density"]
        entropy = (heat - job.theory.zeeman * joint.get("magnetization", 0.0)) / temperature
        yield "entropy_density", entropy, scaled(1 / temperature)
        per_particle = scaled(1 / (temperature * point.known["density"][0]))
        yield "entropy_per_particle", entropy / joint["density"], per_particle


def with_pressures(results: Sequence[Result]) -> tuple[Sequence[Result], Analysis]:
    """The points with what a scan in μ adds to them, so that further fits extrapolate that too."""
    changed, entries, findings = {}, [], []
    for curve in curves(warm(results), MU, ()):
        points = [own for own in curve.results if {*NEEDED[:2]} <= own.joint.keys()]
        points = [own for own in points if own.known["density"][0] > 0]
        points.sort(key=lambda result: result.job[MU])
        if len(points) < 2 or points[0].job.theory.ensemble.frozen:
            continue
        if _degeneracy(points[0]) > _MOST_DEGENERACY:
            reason = "no pressure: it is integrated from a nearly classical gas"
            unknown = warning("no-pressure", reason, f"scan a lower {MU}", link=", so ")
            findings.append(curve.about(unknown))
            continue
        data: dict[str, list[Any]] = {name: [] for name in SCAN_LABELS}
        for point, (pressure, neglected, is_guess) in zip(points, _pressures(points), strict=True):
            known, systematic = {}, {}
            for name, quantity, sizes in _derived(point, pressure, neglected):
                if name in point.physical:
                    # A user's own observable keeps its name.
                    continue
                value, error, _ = astuple(estimate(quantity))
                rough = is_guess or sizes["integral"] > MOST_NEGLECTED * abs(value)
                datum = judged(point.job[MU], value, error or 0.0, sizes, {"integral": rough})
                data[name].append(datum)
                if datum["reliable"]:
                    known[name], systematic[name] = (value, datum["error"]), sizes
            own = replace(point, known=point.known | known, physical=(*point.physical, *known))
            changed[id(point)] = replace(own, systematic={**point.systematic, **systematic})
        found = [entry(name, curve, own, None) for name, own in data.items() if own]
        entries += found
        findings += derived_findings(curve, "mu", found)
    return [changed.get(id(result), result) for result in results], (entries, findings)
