"""Figures of the observables that are arrays: n(p), and any that has no figure of its own."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcfermi.closed_forms.free_gas import fermi_function
from hpcfermi.model.job import Job
from hpcfermi.report.array_data import array_data, equal_sizes
from hpcfermi.report.correlator_figures import CORRELATORS, correlator_plot
from hpcfermi.report.lattice_figures import is_lattice_array, lattice_plots
from hpcfermi.report.momentum_figures import (
    STRUCTURES,
    k_fermi_of,
    occupation_plot,
    structure_plot,
)
from hpcfermi.report.style import COLOUR_MAP, COLOURS, GREY, Plot, add_legend, draw_data, panels
from hpcfermi.stats.reliability import Reliability
from hpcfermi.support.arrays import Array

_AXES = ("$p_x$", "$p_y$", "$p_z$")
_SURFACE = {"color": COLOURS[1], "linestyle": "--", "linewidth": 1.2}
_SURFACE_LABEL = "free Fermi surface"
_OCCUPATION = ("momentum_distribution",)


def fermion_plots(run: Reliability) -> Iterator[Plot]:
    """One for each array observable that the run measured; some share a figure of their own."""
    names, theory = run.ensemble.function_names(), run.ensemble.job.theory
    yield from lattice_plots(run)
    names = [name for name in names if not is_lattice_array(name)]
    structure = tuple(name for name in STRUCTURES if name in names)
    for drawn, draw in (
        (_OCCUPATION, _occupation if theory.is_diagonal else _occupation_by_size),
        (structure, lambda own: structure_plot([own])),
        (tuple(name for name in CORRELATORS if name in names), correlator_plot),
    ):
        if drawn and all(name in names for name in drawn):
            names = [name for name in names if name not in drawn]
            yield draw(run)
            if draw is _occupation and "contact" in run.numbers and k_fermi_of(run):
                yield occupation_plot([run])
    yield from (_entries(run, name) for name in names)


def _entries(run: Reliability, name: str) -> Plot:
    """Any array observable, entry by entry."""
    observable = run.ensemble.observables[name]
    figure, (axes,) = panels(1, stretch=1.5)
    draw_data(axes, array_data(run, name, enumerate(np.ndindex(observable.shape))))
    axes.set(xlabel="entry", ylabel=name)
    return Plot(
        name, f"{name} ({observable.label}), of shape {observable.shape}, in C order.", figure
    )


def _free_energies(run: Reliability) -> Array:
    """ε of the free gas to compare with: that of the run's density, if it has measured one."""
    theory, temperature = run.ensemble.job.theory, run.ensemble.job.time.resolution
    mu = theory.levels.chemical_potential(run.density, temperature) if run.density else None
    return theory.surface.energies if mu is None else theory.levels.energies - mu


def _occupation(run: Reliability) -> Plot:
    job, name = run.ensemble.job, "momentum_distribution"
    momenta = job.geometry.momenta()
    figure = Figure(figsize=(10.8, 4.6), layout="constrained")
    surface = figure.add_subplot(1, 2, 1, projection="3d" if job.theory.dim == 3 else None)
    profile = figure.add_subplot(1, 2, 2)
    caption = "The momentum distribution n(p) of one spin: by mode, and averaged at equal energy."
    caption += " The free gas has its chemical potential at ε = 0, "
    caption += "and the measured density." if run.density else "so its density may differ."
    each = array_data(run, name, zip(momenta[:, 0], range(job.theory.modes), strict=True))
    if job.theory.dim == 1:
        draw_data(surface, each)
        surface.set(xlabel="$p$", ylabel="$n(p)$")
    else:
        _draw_modes(surface, job, momenta, np.array([datum["value"] for datum in each]))
    if job.theory.dim < 3:
        _draw_free_surface(surface, job, run.density)
    elif _surrounds_origin(job):
        caption += " The quarter of the modes in front is cut away."
    temperature = job.time.resolution
    over_t = (_free_energies(run) / temperature).round(9)
    levels, members = np.unique(over_t * temperature, return_inverse=True)
    groups = [(level, members == index) for index, level in enumerate(levels)]
    draw_data(profile, array_data(run, name, groups), label="measured")
    energies = np.linspace(levels[0], levels[-1], 300)
    free = fermi_function(energies, temperature)
    profile.plot(energies, free, color=GREY, linewidth=1, label="free gas")
    profile.set(xlabel="energy ε", ylabel="$n$")
    add_legend(figure)
    return Plot("occupation", caption, figure)


def _occupation_by_size(run: Reliability) -> Plot:
    """Where the modes have no energy of their own."""
    sizes = np.linalg.norm(run.ensemble.job.geometry.momenta(), axis=1)
    figure, (axes,) = panels(1, stretch=1.5)
    draw_data(axes, array_data(run, "momentum_distribution", equal_sizes(sizes)))
    axes.set(xlabel="$|p|$", ylabel="$n(p)$")
    return Plot(
        "occupation", "The momentum distribution of one spin, averaged at equal |p|.", figure
    )


def _surrounds_origin(job: Job) -> bool:
    """Whether the modes do, rather than lie in two patches far apart."""
    return job.theory.basis.site_rank != 2


def _draw_modes(axes: Any, job: Job, momenta: Array, occupations: Array) -> None:
    dim, spacing = job.theory.dim, np.linalg.norm(job.theory.box.reciprocal[0])
    if dim == 3 and _surrounds_origin(job):
        behind = (momenta[:, 0] < 1e-9 * spacing) | (momenta[:, 1] > -1e-9 * spacing)
        momenta, occupations = momenta[behind], occupations[behind]
    # About as wide as the spacing of the modes, in points.
    width = min((200 if dim == 2 else 100) * spacing / (np.ptp(momenta) or 1), 36 / dim)
    look = {"s": width**2, "cmap": COLOUR_MAP, "vmin": 0, "vmax": 1, "linewidths": 0}
    if dim == 3:
        # A distant dot would fade, and so change its colour.
        look["depthshade"] = False
    dots = axes.scatter(*momenta.T, c=occupations, **look)
    axes.set(**dict(zip(("xlabel", "ylabel", "zlabel"), _AXES[:dim], strict=False)))
    axes.margins(0.08)
    if dim == 3:
        axes.locator_params(nbins=4)
        axes.set_box_aspect((1 if _surrounds_origin(job) else 2, 1, 1))
    else:
        axes.set_aspect("equal", adjustable="datalim")
    axes.figure.colorbar(dots, ax=axes, label="$n(p)$", shrink=0.8, pad=0.04 * dim)


def _draw_free_surface(axes: Any, job: Job, density: float | None) -> None:
    """In one or two dimensions; for a gas of this measured density, at its k_F."""
    keys = job.theory.gas.keys_at_density(density) if density else {}
    job = job.with_keys("fermions", {key.split(".")[1]: value for key, value in keys.items()})
    geometry, momenta = job.geometry, job.geometry.momenta()

    def energies(points: Array) -> Array:
        return geometry.energies(points).reshape(-1, len(points)).mean(axis=0)

    reach = np.abs(momenta).max(axis=0) + np.abs(geometry.box.reciprocal).max() / 2
    mesh = np.meshgrid(*(np.linspace(-own, own, 400) for own in reach))
    level = (energies(momenta) - job.theory.surface.energies).mean()
    above = energies(np.reshape(mesh, (len(mesh), -1)).T).reshape(mesh[0].shape) - level
    if len(mesh) == 1:
        for crossing in np.flatnonzero(np.diff(above > 0)):
            axes.axvline(mesh[0][crossing : crossing + 2].mean(), label=_SURFACE_LABEL, **_SURFACE)
    elif above.min() < 0 < above.max():
        axes.contour(
            *mesh, above, [0], zorder=2, **{f"{k}s": [value] for k, value in _SURFACE.items()}
        )
        axes.plot([], [], label=_SURFACE_LABEL, **_SURFACE)
