"""Figures of the observables that are arrays: n(p) on the Fermi surface, and the correlators."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcfermi.arrays import Array
from hpcfermi.job.schema import Job
from hpcfermi.model.modes import Modes, build_modes
from hpcfermi.report.style import COLOUR_MAP, COLOURS, GREY, Plot, add_legend, draw_data, panels
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.fits import Datum
from hpcfermi.stats.gamma import estimate

_AXES = ("$p_x$", "$p_y$", "$p_z$")
_SURFACE = {"color": COLOURS[1], "linestyle": "--", "linewidth": 1.2}
_SURFACE_LABEL = "free Fermi surface"


def fermion_plots(ensemble: Ensemble) -> Iterator[Plot]:
    """Those that the run measured."""
    if ensemble.job.run.measure != "phase":
        modes = build_modes(ensemble.job)
        yield _occupation(ensemble, modes)
        if ensemble.job.run.measure == "all":
            yield _correlators(ensemble, modes)


def _data(ensemble: Ensemble, name: str, places: Iterable[tuple[float, Any]]) -> list[Datum]:
    """An array observable at each x, given with the index that selects it."""
    entry = ensemble.function(name)[1]
    estimates = [(x, estimate(entry(index))) for x, index in places]
    return [Datum(x=x, value=e.value, error=e.error or math.nan) for x, e in estimates]


def _physical_momenta(job: Job, modes: Modes) -> Array:
    """Each mode's momentum; the two patches sit at ±p_F along the first axis."""
    momenta = modes.momenta * (2 * np.pi / job.side)
    if job.fermions.geometry == "patches":
        momenta[:, 0] += (1 - 2 * modes.sectors) * job["fermions.p_fermi"]
    return momenta


def _occupation(ensemble: Ensemble, modes: Modes) -> Plot:
    job, name = ensemble.job, "momentum_distribution"
    momenta = _physical_momenta(job, modes)
    figure = Figure(figsize=(10.8, 4.6), layout="constrained")
    surface = figure.add_subplot(1, 2, 1, projection="3d" if job.fermions.dim == 3 else None)
    profile = figure.add_subplot(1, 2, 2)
    caption = "The momentum distribution n(p) of one spin: by mode, and averaged at equal energy."
    each = _data(ensemble, name, zip(momenta[:, 0], range(job.modes), strict=True))
    if job.fermions.dim == 1:
        draw_data(surface, each)
        surface.set(xlabel="$p$", ylabel="$n(p)$")
    else:
        _draw_modes(surface, job, momenta, np.array([datum["value"] for datum in each]))
    if job.fermions.dim < 3:
        _draw_free_surface(surface, job)
    elif job.fermions.geometry != "patches":
        caption += " The quarter of the modes in front is cut away."
    levels, members = np.unique(modes.energies.round(9), return_inverse=True)
    groups = [(level, members == index) for index, level in enumerate(levels)]
    draw_data(profile, _data(ensemble, name, groups), label="measured")
    energies = np.linspace(levels[0], levels[-1], 300)
    free = (1 - np.tanh(energies / (2 * job.time.temperature))) / 2
    profile.plot(energies, free, color=GREY, linewidth=1, label="free gas")
    profile.set(xlabel="energy ε", ylabel="$n$")
    add_legend(figure)
    return Plot("occupation", caption, figure)


def _draw_modes(axes: Any, job: Job, momenta: Array, occupations: Array) -> None:
    dim = job.fermions.dim
    if dim == 3 and job.fermions.geometry != "patches":
        behind = (momenta[:, 0] < 1e-9) | (momenta[:, 1] > -1e-9)
        momenta, occupations = momenta[behind], occupations[behind]
    # About as wide as the spacing of the modes, in points.
    width = min(
        (200 if dim == 2 else 100) * (2 * np.pi / job.side) / (np.ptp(momenta) or 1), 36 / dim
    )
    look = {"s": width**2, "cmap": COLOUR_MAP, "vmin": 0, "vmax": 1, "linewidths": 0}
    if dim == 3:
        # A distant dot would fade, and so change its colour.
        look["depthshade"] = False
    dots = axes.scatter(*momenta.T, c=occupations, **look)
    axes.set(**dict(zip(("xlabel", "ylabel", "zlabel"), _AXES[:dim], strict=False)))
    axes.margins(0.08)
    if dim == 3:
        axes.locator_params(nbins=4)
        axes.set_box_aspect((2 if job.fermions.geometry == "patches" else 1, 1, 1))
    else:
        axes.set_aspect("equal", adjustable="datalim")
    axes.figure.colorbar(dots, ax=axes, label="$n(p)$", shrink=0.8, pad=0.04 * dim)


def _draw_free_surface(axes: Any, job: Job) -> None:
    """ε = 0, in one or two dimensions."""
    p_fermi, dim = job["fermions.p_fermi"], job.fermions.dim
    if job.fermions.geometry == "cubic":
        spacing = job["fermions.lattice_spacing"]
        # ε = 0 where the cosines of p·a add up to this.
        total = dim - job["fermions.mu"] * job.fermions.mass * spacing**2
        if abs(total) >= dim:
            return
        if dim == 2:
            angles = np.linspace(-np.pi, np.pi, 200)
            heights, style = np.add.outer(np.cos(angles), np.cos(angles)), {"linestyles": "--"}
            momentum = angles / spacing
            axes.contour(momentum, momentum, heights, [total], colors=COLOURS[1], **style)
            axes.plot([], [], label=_SURFACE_LABEL, **_SURFACE)
            return
        p_fermi = math.acos(total) / spacing
    if dim == 2 and job.fermions.geometry == "shell":
        circle = p_fermi * np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        axes.plot(circle.real, circle.imag, label=_SURFACE_LABEL, **_SURFACE)
        return
    for side in (-1, 1):
        axes.axvline(side * p_fermi, label=_SURFACE_LABEL, **_SURFACE)


def _correlators(ensemble: Ensemble, modes: Modes) -> Plot:
    job = ensemble.job
    figure, (green, current, density, spin) = panels(4, stretch=1.25)
    times = [(job.time_step * index, index) for index in range(job.time.slices + 1)]
    nearest = np.abs(modes.energies) <= np.abs(modes.energies).min() + 1e-9
    draw_data(green, _data(ensemble, "green_function", [(t, (i, nearest)) for t, i in times]))
    green.set(xlabel="imaginary time", ylabel="$G$ nearest the Fermi surface")
    draw_data(current, _data(ensemble, "current_correlator", times))
    current.set(xlabel="imaginary time", ylabel="current correlator")
    across = [0] * (job.fermions.dim - 1)
    line = [(2 * np.pi * k / job.side, (k, *across)) for k in range(job.lattice[0] // 2 + 1)]
    for axes, kind in ((density, "density"), (spin, "spin")):
        draw_data(axes, _data(ensemble, f"{kind}_response", line))
        axes.set(xlabel="momentum transfer $k_x$", ylabel=f"{kind} response")
    caption = "The Green function, the current correlator, and the static responses."
    return Plot("correlators", caption, figure)
