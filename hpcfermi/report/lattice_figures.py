"""Figures in space: profiles on the sites, and correlations against the distance."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcfermi.observables.catalogue import catalogue
from hpcfermi.observables.catalogue.correlations import ByDistance
from hpcfermi.observables.catalogue.profiles import Profile
from hpcfermi.report.array_data import array_data, equal_sizes, scaled
from hpcfermi.report.style import COLOUR_MAP, GREY, Plot, add_legend, draw_data, panels
from hpcfermi.stats.reliability import Reliability
from hpcfermi.support.arrays import Array
from hpcfermi.theory.box import grid
from hpcfermi.theory.theory import Theory


def is_lattice_array(name: str) -> bool:
    """Whether `lattice_plots` is the place for an array observable."""
    return issubclass(catalogue().get(name, object), Profile | ByDistance)


def lattice_plots(run: Reliability) -> Iterator[Plot]:
    """Those that the run has the data for. A flat profile gets none."""
    observables = run.ensemble.observables.items()
    if names := [name for name, own in observables if isinstance(own, Profile) and own.varies]:
        yield _profiles(run, names)
    if names := [name for name, own in observables if isinstance(own, ByDistance)]:
        yield _by_distance(run, names)


def _profiles(run: Reliability, names: list[str]) -> Plot:
    theory = run.ensemble.job.theory
    has_map, (places, label) = theory.dim > 1, _abscissa(theory)
    figure, grid_ = panels(len(names) * (1 + has_map), columns=2, stretch=1.25)
    # A gas has a density per volume, and a lattice one on each site.
    factor = theory.sites / theory.volume if theory.gas.continuum else 1.0
    for name, axes in zip(names, grid_[:: 1 + has_map], strict=True):
        title = name.removeprefix("site_") if theory.gas.continuum else name.replace("_", " ")
        data = [scaled(own, factor) for own in array_data(run, name, equal_sizes(places))]
        draw_data(axes, data, label="measured")
        axes.set(xlabel=label, ylabel=title)
        if has_map:
            values = factor * run.ensemble.average(name).value
            _draw_map(grid_[grid_.index(axes) + 1], theory, values, title)
        if name == "site_density" and (free := _free_profile(run)) is not None:
            points = [(x, factor * free[chosen].mean()) for x, chosen in equal_sizes(places)]
            axes.plot(*np.transpose(points), color=GREY, linewidth=1, label="as many free fermions")
    add_legend(figure)
    caption = "Profiles on the sites." + " The map cuts through the middle." * (theory.dim == 3)
    return Plot("profiles", caption, figure)


def _abscissa(theory: Theory) -> tuple[Array, str]:
    """What each site is drawn against. Sites of a trap that have equal potential are averaged."""
    if theory.dim == 1:
        return theory.box.places[:, 0], "$x$"
    if theory.gas.trap is None or not theory.gas.trap.any():
        return np.arange(theory.sites, dtype=float), "site"
    potential, squares = theory.gas.trap[0], (theory.box.places**2).sum(axis=1)
    steepest = (potential[squares > 0] / squares[squares > 0]).max()
    return np.sqrt(potential / steepest), "distance from the centre, along the tightest axis"


def _free_profile(run: Reliability) -> Array | None:
    theory = run.ensemble.job.theory
    levels, temperature = theory.levels, theory.time.resolution
    if theory.gas.trap is None or not run.density:
        return None
    if (mu := levels.chemical_potential(run.density, temperature)) is None:
        return None
    pairs = zip(theory.one_body, levels.occupations(mu, temperature), strict=True)
    return np.sum([own.profile(filled) for own, filled in pairs], axis=0)


def _draw_map(axes: Any, theory: Theory, values: Array, title: str) -> None:
    places = theory.box.places
    if theory.dim == 3:
        middle = np.abs(places[:, 2]) <= np.abs(places[:, 2]).min() + 1e-9
        places, values = places[middle], values[middle]
    marker = "s" if theory.gas.continuum else "o"
    size = min(14000 / len(values), 200)
    dots = axes.scatter(*places.T[:2], c=values, s=size, marker=marker, cmap=COLOUR_MAP)
    axes.set(xlabel="$x$", ylabel="$y$", aspect="equal")
    axes.margins(0.1)
    axes.figure.colorbar(dots, ax=axes, label=title)


def _by_distance(run: Reliability, names: list[str]) -> Plot:
    box = run.ensemble.job.theory.box
    within = box.positions[:, None] - box.positions
    vectors = (box.steps @ box.vectors)[:, None, None] + within
    images = ((grid((3,) * box.dim) - 1) * box.cells) @ box.vectors
    lengths = np.linalg.norm(vectors[..., None, :] + images, axis=-1).min(axis=-1)
    figure, grid_ = panels(len(names), stretch=1.25)
    for name, axes in zip(names, grid_, strict=True):
        observable = run.ensemble.observables[name]
        draw_data(axes, array_data(run, name, equal_sizes(lengths.reshape(observable.shape))))
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.set(xlabel="distance", ylabel=observable.label)
    return Plot("distance", "Correlations between two sites, averaged at equal distance.", figure)
