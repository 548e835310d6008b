"""Figures against the size of a momentum, from all its directions. A gas has it in units of k_F.

Several runs that differ in their boundaries have other momenta, and fill in one figure.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcfermi.closed_forms.free_gas import fermi_function
from hpcfermi.report.array_data import array_data, equal_sizes, scaled
from hpcfermi.report.style import GREY, Plot, add_legend, draw_data, panels
from hpcfermi.stats.reliability import Reliability
from hpcfermi.theory.box import grid

STRUCTURES = (
    *("density_structure", "spin_structure", "pair_structure", "pair_distribution"),
    *("extended_s_structure", "d_wave_structure"),
)
# n(k) is drawn up to so many k_F, or thermal momenta. Its tail has a panel of its own.
_REACH = 3.0


def k_fermi_of(run: Reliability) -> float | None:
    """That of the measured density, for a gas."""
    scale = run.ensemble.job.geometry.scales(run.density).get("k_fermi")
    return float(scale.value) if scale and run.density else None


def first_axis(run: Reliability) -> tuple[list[tuple[float, Any]], str]:
    """The wave vectors along it, each with its index, and their label."""
    theory, k_fermi = run.ensemble.job.theory, k_fermi_of(run)
    step = float(np.linalg.norm(theory.box.reciprocal[0])) / (k_fermi or 1)
    line = [(k * step, (k, *[0] * (theory.dim - 1))) for k in range(theory.lattice[0] // 2 + 1)]
    return line, "$k_x/k_F$" if k_fermi else "$k_x$"


def _wave_vectors(run: Reliability) -> tuple[list[tuple[float, Any]], str]:
    """A gas has no special direction, so all that it has measured count by their size."""
    theory, k_fermi = run.ensemble.job.theory, k_fermi_of(run)
    if not k_fermi or theory.wave_vectors != theory.box.cells:
        return first_axis(run)
    steps, cells = grid(theory.box.cells), np.array(theory.box.cells)
    sizes = np.linalg.norm(np.minimum(steps, cells - steps) @ theory.box.reciprocal, axis=1)
    return equal_sizes(sizes.reshape(theory.box.cells) / k_fermi), "$|k|/k_F$"


def structure_plot(runs: Sequence[Reliability]) -> Plot:
    """Those of `STRUCTURES` that were measured."""
    names = [name for name in STRUCTURES if name in runs[0].ensemble.observables]
    figure, axes_of = panels(len(names), stretch=1.25)
    for run in runs:
        places, label = _wave_vectors(run)
        for axes, name in zip(axes_of, names, strict=True):
            data, title = array_data(run, name, places), run.ensemble.observables[name].label
            if run.density and name != "pair_distribution":
                data = [scaled(datum, 1 / run.density) for datum in data]
                title += ",\nper particle"
            draw_data(axes, data)
            axes.set(xlabel=label, ylabel=title.replace(", by", ",\nby"))
    where = "averaged at equal |k|" if "|" in label else "along the first axis of k"
    return Plot("structure", f"Correlations at equal times, {where}.", figure)


def occupation_plot(runs: Sequence[Reliability]) -> Plot:
    """n(k) of a gas beside the free gas's, and k⁴n(k), which tends to the contact."""
    figure, (whole, tail) = panels(2, stretch=1.25)
    job, measured = runs[0].ensemble.job, [run.numbers["density"].estimate.value for run in runs]
    density, mass, temperature = (
        float(np.mean(measured)),
        job["fermions.mass"],
        job.time.resolution,
    )
    k_fermi = float(job.geometry.scales(density)["k_fermi"].value)
    for run in runs:
        sizes = np.linalg.norm(run.ensemble.job.geometry.momenta(), axis=1) / k_fermi
        data = array_data(run, "momentum_distribution", equal_sizes(sizes))
        draw_data(whole, data, label="measured")
        draw_data(tail, [scaled(datum, datum["x"] ** 4) for datum in data])
    places = np.linspace(1e-3, sizes.max(), 400)
    energies = (places * k_fermi) ** 2 / (2 * mass)
    if (mu := job.theory.levels.chemical_potential(density, temperature)) is not None:
        free = fermi_function(energies - mu, temperature)
        whole.plot(places, free, ":", color=GREY, linewidth=1, label="a free gas of this density")
    if all(run.numbers["contact"].reliable for run in runs):
        level = np.mean([run.numbers["contact"].estimate.value for run in runs]) / k_fermi**4
        tail.axhline(level, color=GREY, linewidth=1, label="contact $C/(V k_F^4)$")
        # In the middle of a step, a pair at ±k has the amplitude τ/sinh(τe) in place of 1/e.
        bent = level * (job.time_step * energies / np.sinh(job.time_step * energies)) ** 2
        tail.plot(places, bent, "--", color=GREY, linewidth=1, label="the same at this time step")
    reach = _REACH * max(1, math.sqrt(2 * mass * temperature) / k_fermi)
    whole.set(xlabel="$k/k_F$", ylabel="$n(k)$", xlim=(0, min(reach, 1.02 * sizes.max())))
    tail.set(xlabel="$k/k_F$", ylabel="$(k/k_F)^4\\, n(k)$")
    add_legend(figure, 2)
    caption = (
        "The momentum distribution n(k) of one spin, and its tail, which tends to the contact."
    )
    return Plot("tail", caption, figure)
