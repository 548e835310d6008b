"""The figures of `solve`: a curve, the approach to each limit, and the gas by momentum."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hpcfermi.continuum.gas import WAVELENGTH
from hpcfermi.continuum.labels import NAMES, symbol
from hpcfermi.continuum.ledger import Ledger
from hpcfermi.continuum.limit import Limit
from hpcfermi.continuum.summary import Solution
from hpcfermi.continuum.terms import Place
from hpcfermi.report.labels import typeset
from hpcfermi.report.momentum_figures import occupation_plot, structure_plot
from hpcfermi.report.solve_tables import gas_in_words, varied_key
from hpcfermi.report.style import Plot, add_legend, draw_band, draw_data, draw_limit, panels
from hpcfermi.report.tables import format_estimate
from hpcfermi.scans.fits import Datum
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.reliability import Reliability

_KEYS = {
    "beta_mu": "βμ",
    "t_over_t_fermi": "T/T_F",
    "lambda_over_a": "λ/a",
    "beta_binding": "βE_B",
    "inverse_kfa": "1/(k_F a)",
    "binding_over_e_fermi": "E_B/E_F",
    "log_kfa": "ln(k_F a)",
}


def solve_plots(ledger: Ledger, solutions: Sequence[Solution]) -> Iterator[Plot]:
    """A curve has the figures of each of its gases too."""
    if len(solutions) > 1:
        yield from _curve(solutions)
    for number, own in enumerate(solutions, 1):
        if limit := own.limit:
            for plot in (_approach(own, limit), *_by_momentum(ledger, own, limit)):
                plot.figure.suptitle(typeset(_title(own)), fontsize="medium")
                yield replace(plot, name=plot.name + f"-{number}" * (len(solutions) > 1))


def _title(solution: Solution, without: str = "") -> str:
    keys = [(_KEYS[k], v) for k, v in solution.gas.keys.items() if k not in ("dim", without)]
    gas = solution.gas
    others = [f"{key} = {value}" for key, value in gas.stated.items() if key not in gas.keys]
    return ", ".join([f"{gas.dim}D", *(f"{key} = {value:g}" for key, value in keys), *others])


def _curve(solutions: Sequence[Solution]) -> Iterator[Plot]:
    """Of the reliable values that are not given, if there are any."""
    key, dim = varied_key([own.document for own in solutions]), solutions[0].gas.dim
    curves: dict[str, list[Datum]] = {name: [] for name in NAMES}
    for own in solutions:
        for name, found in own.document["observables"].items():
            if found["reliable"] and found["error"] and math.isfinite(x := own.gas.keys[key]):
                curves[name].append(Datum(x=x, value=found["value"], error=found["error"]))
    if curves := {name: data for name, data in curves.items() if data}:
        figure, grid = panels(len(curves))
        for axes, (name, data) in zip(grid, curves.items(), strict=True):
            draw_data(axes, data)
            axes.set(xlabel=typeset(_KEYS[key]), ylabel=typeset(symbol(name, dim)))
        figure.suptitle(typeset(_title(solutions[0], key)), fontsize="medium")
        yield Plot("curve", "The gas in the continuum, with the whole errors.", figure)


def _approach(solution: Solution, limit: Limit) -> Plot:
    gas, results = solution.gas, solution.document["observables"]
    names = ["mu_over_e_fermi" if gas.density else "density_over_free", "energy_over_free"]
    names = [name for name in names if name in results] + ["reduced_contact"] * (not gas.is_free)
    if gas.ground:
        names = [name for name in limit.results if name != "mu_over_e_fermi"][:3]
    lattices, k_fermi = [own.lattice for own in limit.places], math.sqrt(2 * limit.fermi_energy)
    boxes = sorted({own.box for own in lattices})
    labels = {box: f"a box of {box / WAVELENGTH:.2g} λ" for box in boxes}
    if gas.ground:
        labels = {
            own["box"]: f"{own['particles']} particles" for own in solution.document["lattices"]
        }
    # The band is that of the box with the finest lattice, drawn from lattices that it could have.
    home = max(lattices, key=lambda own: own.cutoff).box
    along = limit.ladder.in_box(home, 14)
    along = [own for own in along if own.sites < 10 * along[0].sites]
    along = [
        *sorted({*along, *(own for own in lattices if own.box == home)}, key=lambda own: own.sites)
    ]
    figure, grid = panels(len(names), stretch=1.15)
    for axes, name in zip(grid, names, strict=True):
        direction, origin = limit.direction(name), limit.origin(name)
        shifts, errors = limit.shifts(direction)
        for series, box in enumerate(boxes):
            data = [
                Datum(x=k_fermi / own.cutoff, value=origin + shift, error=error)
                for own, shift, error in zip(lattices, shifts, errors, strict=True)
                if own.box == box
            ]
            draw_data(axes, data, series, labels[box])
        band, spread = limit.foresee(
            direction, [Place(own, None, stretch=limit.places[-1].stretch) for own in along]
        )
        x = np.array([k_fermi / own.cutoff for own in along])
        draw_band(axes, x, origin + band, spread, boxes.index(home), results[name]["reliable"])
        if results[name]["reliable"]:
            draw_limit(axes, results[name], len(boxes))
        axes.set(xlabel=typeset("k_F/k_c"), ylabel=typeset(symbol(name, gas.dim)))
        axes.set_title(f"limit: {format_estimate(results[name])}", fontsize="medium")
    add_legend(figure)
    caption = (
        f"The approach to the continuum at {gas_in_words(solution.document)}; k_c is a lattice's "
        "cutoff on momenta. The band is the fit within one box, to one standard deviation. The "
        f"open symbol is the limit{' for an infinite box' * ('particles' not in gas.stated)}."
    )
    return Plot("limit", caption, figure)


def _by_momentum(ledger: Ledger, solution: Solution, limit: Limit) -> Iterator[Plot]:
    """From single lattices: the finest, and that which has measured the structure factors."""
    entries = list(ledger.book(solution.gas).entries)
    used = sorted((own.entry for own in limit.readings), key=lambda own: own.lattice.cutoff)
    structured = [own for own in used if own.measure == "structure"]
    for draw, chosen in ((occupation_plot, used), (structure_plot, structured)):
        if chosen and not (solution.gas.ground and solution.gas.ground.systems):
            directories = ledger.runs(solution.gas, entries.index(chosen[-1]))
            plot = draw([Reliability(open_ensemble([own])) for own in directories])
            note = f" It is that of {chosen[-1].lattice.sites} sites a side, and no limit."
            yield replace(plot, caption=plot.caption + note)
