"""Where an attraction on a thin shell begins to make pairs, beside BCS theory on the same modes.

With the pair susceptibility P, two particles at rest scatter with the amplitude |g| + g²P. Its
inverse in units of N₀ is the `distance` from pairing: BCS theory has ln(T/T_c) for it. A box in two
dimensions has no transition, so the onset is where that distance has fallen to `ONSET`.

`analysis/study/run.sh pairing` makes the runs, and condense.py, tables.py and draw.py do the rest.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize
from matplotlib.figure import Figure

from hpcfermi.model.job import Job
from hpcfermi.planning.loading import load_job
from hpcfermi.report.style import GREY, add_legend, draw_data, marks, panels
from hpcfermi.scans.fits import Datum

from . import liquid_plan
from .results import Pair, Record, Results, propagate, time_step
from .sampling import JOBS, Point
from .words import Table, written

STATES = liquid_plan.STATES[2]
ONSET = 0.5
# The coupling runs with Λ and τ so that BCS theory keeps this T_c, in units of E_F.
CRITICAL = 0.05
# A box of 402 particles.
_STEPS = 8
# E_F/T on either side of the onset.
_AROUND = 12, 15
# For each time step and cutoff, the further values of E_F/T.
_SHELLS: dict[float, dict[float, tuple[int, ...]]] = {
    1.0: {0.15: (), 0.2: (10, 20), 0.3: (), 0.4: ()},
    0.5: {0.15: (), 0.2: (), 0.3: ()},
}


class Ladder(NamedTuple):
    """BCS theory above T_c: the sum of ladders, with Hartree's propagators."""

    # What each further rung multiplies a ladder by. It is 1 at T_c.
    rung: float
    pair_susceptibility: float


def ladder(job: Job) -> Ladder:
    """On the job's modes and at its time step, from the action that perturbation.py expands."""
    theory, slices = job.theory, job.time.slices
    pull = -math.copysign(theory.interaction.strength**2, theory.interaction.contact_coupling)
    frequencies = np.pi * np.arange(1, 2 * slices, 2) / slices
    half = (job.time_step * theory.energies[0] + 1j * frequencies[:, None]) / 2
    mean, per_site = np.cosh(half), 1 / (slices * theory.sites)

    def legs(excess: float) -> Any:
        """The propagator from a measurement to a vertex, for one spin's n − ½ on a site."""
        return 1 / (2 * np.sinh(half) - pull * excess * mean)

    leg = legs(scipy.optimize.newton(lambda x: x + per_site * (mean * legs(x)).sum().real, 0.0))
    rung = pull * per_site * (np.abs(mean * leg) ** 2).sum()
    # G jumps by 1 at equal times, so the trapezoidal rule adds ¼ to the square of its mean there.
    apart = (np.abs(leg / mean + np.tanh(half) / 2) ** 2).sum() / slices + theory.modes / 4
    together = ((np.abs(leg) ** 2).sum() / slices) ** 2 * pull / theory.sites / (1 - rung)
    return Ladder(float(rung), float((apart + together) * job.time_step / theory.volume))


def _keys(cutoff: float, coupling: float, beta: float, step: float) -> dict[str, Any]:
    keys = liquid_plan.shell(_STEPS, coupling, cutoff * _STEPS, round(beta / step))
    return keys | {"time.temperature": 1 / beta}


def _ladder_at(cutoff: float, coupling: float, beta: float, step: float) -> Ladder:
    return ladder(load_job(JOBS / "study" / "liquid.toml", _keys(cutoff, coupling, beta, step)))


@functools.cache
def running_coupling(cutoff: float, step: float) -> float:
    """The gN₀ that gives BCS theory the T_c `CRITICAL`. It runs as Cooper's logarithm."""

    def excess(coupling: float) -> float:
        return _ladder_at(cutoff, coupling, 1 / CRITICAL, step).rung - 1

    return round(float(scipy.optimize.newton(excess, -0.4, tol=1e-6)), 4)


def plan() -> Iterator[Point]:
    """A series in the temperature for each cutoff and time step."""
    measure = {"run.measure": "all", "run.wave_vectors": "axis"}
    for step, shells in _SHELLS.items():
        for cutoff, further in shells.items():
            for beta in sorted(_AROUND + further):
                keys = _keys(cutoff, running_coupling(cutoff, step), beta, step) | measure
                # With many slices `auto` may take `site`, which is far dearer here.
                keys |= {"run.update": "segment"} if step < 1 else {}
                yield Point(f"pairing/{cutoff}-{step}/{beta}", "study/liquid", keys, 140, 1.2)


def distance(coupling: float, susceptibility: float) -> float:
    """1/N₀(|g| + g²P), from gN₀ and P."""
    return 1 / (abs(coupling) + coupling**2 * susceptibility / STATES)


def measured(record: Record) -> Pair:
    """A run's `distance`."""
    return propagate(lambda v: distance(record["coupling"], v[0]), [record["pair_susceptibility"]])


def by_ladder(record: Record, beta: float | None = None) -> float:
    """BCS theory's for the same job, perhaps at another temperature."""
    coupling, beta = record["coupling"], beta or int(record["name"])
    found = _ladder_at(record["cutoff"], coupling, beta, time_step(record))
    return distance(coupling, found.pair_susceptibility)


def _onset(distances: Sequence[float]) -> float:
    """By a line in ln T through those at `_AROUND`."""
    (warm, cold), (high, low) = _AROUND, distances
    return (warm / cold) ** ((high - ONSET) / (high - low)) / warm


def onsets(records: Sequence[Record]) -> tuple[Pair, float]:
    """The temperature of the onset in the runs of one shell, and in BCS theory."""
    around = [record for record in records if int(record["name"]) in _AROUND]
    return propagate(_onset, list(map(measured, around))), _onset(list(map(by_ladder, around)))


def _shells(results: Results) -> list[list[Record]]:
    return [records for name, records in results.items() if name.startswith("pairing/")]


def table(results: Results) -> Table:
    """The onset of pairing as the coupling runs, and χ over the free one at T = E_F/12."""
    yield "τE_F", "Λ/p_F", "modes", "gN₀", "onset T/E_F", "BCS", "ratio", "χ"
    for records in _shells(results):
        (warm,) = (record for record in records if int(record["name"]) == _AROUND[0])
        found, theory = onsets(records)
        job = time_step(warm), warm["cutoff"], warm["modes"], f"{warm['coupling']:.3f}"
        spin = written(warm["dm_dh"], 1 / warm["free_response"])
        yield *job, written(found), f"{theory:.4f}", written(found, 1 / theory), spin


def figure(results: Results) -> Figure:
    """The distance against the temperature, and the onset against the cutoff."""
    drawn, (left, right) = panels(2, stretch=1.15)
    shells = _shells(results)
    steps = sorted({time_step(own[0]) for own in shells}, reverse=True)
    coarse = [own for own in shells if time_step(own[0]) == steps[0]]
    for index, records in enumerate(coarse):
        data = [_datum(record["temperature"], measured(record)) for record in records]
        draw_data(left, data, index, f"Λ = {records[0]['cutoff']} $p_F$")
        betas = np.array([10, 12, 15, round(1 / CRITICAL)])
        theory = [by_ladder(records[0], int(beta)) for beta in betas]
        left.plot(1 / betas, theory, color=marks(index)["color"], linewidth=0.8)
    left.axhline(ONSET, color=GREY, linewidth=0.5)
    left.set(xlabel="temperature $T/E_F$", ylabel="distance from pairing")
    for index, step in enumerate(steps, len(coarse)):
        found = {own[0]["cutoff"]: onsets(own) for own in shells if time_step(own[0]) == step}
        draw_data(right, [_datum(x, own[0]) for x, own in found.items()], index, f"$τE_F$ = {step}")
        theory = [own[1] for own in found.values()]
        right.plot(list(found), theory, color=marks(index)["color"], linewidth=0.8)
    right.set(xlabel="cutoff $Λ/p_F$", ylabel="onset $T/E_F$")
    for axes in left, right:
        axes.set_title("lines: BCS theory on the same modes", fontsize=10)
    add_legend(drawn, 6)
    return drawn


def _datum(x: float, pair: Pair) -> Datum:
    return Datum(x=x, value=pair[0], error=pair[1])
