"""How strong a repulsion halves each theory's sign in the spin channel, at any time step or box."""

import math
from collections.abc import Sequence

import numpy as np

from hpcfermi.scans.fits import Datum, fit_powers

from . import matching
from .plan import N0
from .results import Pair, Record, Results, having, propagate, time_step

# Nearer 1 a run sees too few negative signs to give them an error.
_FALLEN = 0.97


def half_coupling(records: Sequence[Record]) -> Pair:
    """The coupling u at which the sign is ½, from a line through ln(−ln sign) against ln u."""
    falling = [r for r in having(records, "average_phase") if r["average_phase"][0] < _FALLEN]
    pairs = [record["average_phase"] for record in falling]
    places = np.log([record["coupling"] for record in falling])
    weights = [-sign * math.log(sign) / error for sign, error in pairs]

    def solve(signs: list[float]) -> float:
        slope, height = np.polyfit(places, np.log(-np.log(signs)), 1, w=weights)
        return math.exp((math.log(math.log(2)) - height) / slope)

    return propagate(solve, pairs)


def half_couplings(results: Results, theory: str) -> dict[float, Pair]:
    """`half_coupling` for each time step that was run, and extrapolated to the step 0."""
    records = results[f"d/spin-{theory}"] + results[f"d/fine-{theory}"]
    steps = sorted({time_step(record) for record in records}, reverse=True)
    found = {step: half_coupling([r for r in records if time_step(r) == step]) for step in steps}
    data: list[Datum] = [{"x": x, "value": u, "error": error} for x, (u, error) in found.items()]
    fit = fit_powers(data, (0, matching.step_power(theory)))
    return found | {0.0: (fit["value"], fit["error"] * matching.widening(fit["chi2"], fit["dof"]))}


def half_strengths(results: Results, theory: str) -> dict[float, Pair]:
    """The spin susceptibility χ at each of `half_couplings`."""
    fit = matching.curve(results, theory, "dm_dh")
    return {step: fit.at(u, step) for step, u in half_couplings(results, theory).items()}


def own_half_strength(records: Sequence[Record]) -> Pair:
    """χ at `half_coupling`, from a line through the 1/χ of these same runs."""
    measured = having(records, "dm_dh")
    couplings = [record["coupling"] for record in measured]
    pairs = [np.array(record["dm_dh"]) / (2 * N0) for record in measured]
    weights = [value**2 / error for value, error in pairs]

    def strength(values: list[float]) -> float:
        line = np.polyfit(couplings, 1 / np.array(values[1:]), 1, w=weights)
        return float(1 / np.polyval(line, values[0]))

    return propagate(strength, [half_coupling(records), *map(tuple, pairs)])
