"""What follows from several runs together: bounds, Δf, a core-hour's reach, the continuum."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

import hpcfermi
from hpcfermi.job.reading import read_toml
from hpcfermi.planning.loading import load_job
from hpcfermi.scans.fits import Datum, fit_powers

from . import exact_line, transfer
from .matching import widening
from .plan import ANCHORS, EXACT_CASES, N0
from .results import Pair, Record, Results, having, propagate, time_step, time_to_percent
from .sampling import JOBS

CONFIDENCE = 0.95
CORE_HOUR = 3600.0


def negative_rate_bound(samples: float) -> float:
    """The rate at which so many independent samples show no negative sign with 1 − CONFIDENCE."""
    return 1 - (1 - CONFIDENCE) ** (1 / samples)


def negative_signs(results: Results, scheme: str) -> dict[str, Any]:
    """For question a, both starts together: the counts, and the bound if none is seen."""
    keys = {"negative": "negative_signs", "measurements": "measurements", "samples": "independent"}
    sums = {name: sum(r[key] for r in results[f"a/{scheme}"]) for name, key in keys.items()}
    return sums | {"rate": negative_rate_bound(sums["samples"])}


def variation(results: Results, channel: str, along: str) -> list[Record]:
    """For question b, the runs of one channel that differ in one parameter."""
    if along != "coupling":
        return results[f"b/{channel}-anchor"] + results[f"b/{channel}-{along}"]
    return (results["e/weak-0.5"] if channel == "spin" else []) + results[f"d/{channel}-0.5"]


def response(record: Record, name: str) -> Pair | None:
    """For question f, a response over the free compressibility of the same modes."""
    if name not in record:
        return None
    per_volume = 1 if name == "density_response" else record["modes"] / record["volume"]
    scale = per_volume / record["free_response"]
    return record[name][0] * scale, record[name][1] * scale


@functools.cache
def exact_weights(case: str) -> dict[str, float]:
    """The responses that every weight must give in one of EXACT_CASES."""
    job = JOBS / "study" / "weights-exact.toml"
    return transfer.exact_responses(hpcfermi.Model(job, EXACT_CASES[case]))


def linear_phase(spacing: float) -> float:
    """exp(−βg(N − n)²/2V): the shell's phase in `charge` from the field's mean alone."""
    keys = {"fermions.spacing": spacing, "field.contact_coupling": 0}
    free = load_job(JOBS / "study" / "shell.toml", keys).theory
    excess = np.tanh(free.energies[0] / (2 * free.time.temperature)).sum()
    return math.exp(-ANCHORS["charge"] / N0 * excess**2 / (2 * free.time.temperature * free.volume))


@functools.cache
def exact_responses(mu: float) -> dict[str, float]:
    """Those of the gas of jobs/gas-1d.toml at another μ."""
    tables = read_toml(JOBS / "gas-1d.toml")
    length, temperature = tables["field"]["scattering_length"], tables["time"]["temperature"]
    return exact_line.responses(length, mu, temperature)


def free_energy(records: Sequence[Record]) -> dict[str, Any]:
    """The fit of Δf in ⟨phase⟩ = A·exp(−βVΔf), through the volumes whose phase is measured."""
    data: list[Datum] = []
    for record in having(records, "average_phase"):
        (phase, error), size = record["average_phase"], record["volume"] / record["temperature"]
        data.append({"x": size, "value": -math.log(phase), "error": error / phase})
    return fit_powers(data, (0, 1), wanted=1)


def phase_at_no_step(records: Sequence[Record]) -> dict[str, Any]:
    """The fit of a + bτ to a shell's average phase, with an error that allows for its misfit."""
    data: list[Datum] = []
    for record in having(records, "average_phase"):
        phase, error = record["average_phase"]
        data.append({"x": time_step(record), "value": phase, "error": error})
    fit = fit_powers(data, (0, 1))
    return fit | {"error": fit["error"] * widening(fit["chi2"], fit["dof"])}


def reach(records: Sequence[Record], along: str) -> tuple[Pair, bool]:
    """The value of `along` at which a core-hour gives the average phase to 1%.

    The variance of one CPU second's mean phase changes slowly, so it sets the least phase that will
    do. The place of that phase comes from a line through ln(−ln phase) against ln `along`, at the
    two runs nearest to it in price. The second result says whether they lie on either side of it.
    """

    def excess(record: Record) -> float:
        return math.log(time_to_percent(record, "average_phase") / CORE_HOUR)

    falling = [r for r in having(records, "average_phase") if r["average_phase"][0] < 1]
    falling.sort(key=lambda record: abs(excess(record)))
    nearest = falling[0]
    across = [record for record in falling if excess(record) * excess(nearest) < 0]
    other = across[0] if across else falling[1]
    least = nearest["average_phase"][0] * math.exp(excess(nearest) / 2)
    first, second = math.log(nearest[along]), math.log(other[along])

    def place(phases: list[float]) -> float:
        low, high, wanted = (math.log(-math.log(phase)) for phase in phases)
        return math.exp(first + (second - first) * (wanted - low) / (high - low))

    # The price is known to some 30%, given the noise of a variance and of the machine.
    pairs = nearest["average_phase"], other["average_phase"], (least, 0.15 * least)
    return propagate(place, pairs), bool(across)


def continuum(records: Sequence[Record], name: str) -> Pair:
    """The full theory in one dimension at τ → 0 and k_c → ∞, by a + bτ² on each of two lattices
    and then a + b/k_c³."""

    def intercept(data: list[Datum], power: int) -> Pair:
        fit = fit_powers(data, (0, power))
        return fit["value"], fit["error"]

    def datum(x: float, pair: Sequence[float]) -> Datum:
        return {"x": x, "value": pair[0], "error": pair[1]}

    lattices = []
    for sites in sorted({record["sites"] for record in records}):
        steps = [datum(1 / r["slices"], r[name]) for r in records if r["sites"] == sites]
        lattices.append(datum(1 / sites, intercept(steps, 2)))
    return intercept(lattices, 3)
