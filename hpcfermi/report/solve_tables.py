"""The results of `solve` as tables of text, for the terminal and for a page."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hpcfermi.continuum.gas import WAVELENGTH
from hpcfermi.continuum.labels import NAMES, symbol
from hpcfermi.continuum.terms import SOURCES
from hpcfermi.job.durations import format_duration
from hpcfermi.report.scan_tables import Table
from hpcfermi.report.tables import format_estimate

ERROR_NOTE = "Each error is one standard deviation, and holds noise, lattice, time step and box."


def gas_in_words(point: Mapping[str, Any]) -> str:
    """As its file has it."""
    return ", ".join(f"{key} = {value}" for key, value in point["gas"].items())


def varied_key(points: Sequence[Mapping[str, Any]]) -> str:
    """The key of [gas] that differs along a curve."""
    first, second = (own["gas"] for own in points[:2])
    return next(key for key in first if first[key] != second[key])


def _meaning(name: str, gas: Mapping[str, Any]) -> str:
    keys = {key: value for key, value in gas.items() if value != 0}
    is_bertsch = name == "energy_over_free" and "t_over_t_fermi" in gas and keys == {"dim": 3}
    return "the Bertsch parameter ξ" if is_bertsch else NAMES[name][1]


def result_table(point: Mapping[str, Any]) -> Table:
    """Those of one gas, with the budget of each error."""
    budgets = [own["budget"] for own in point["observables"].values()]
    sources = [*SOURCES, *(own for own in ("projection", "range") if budgets and own in budgets[0])]
    rows = [
        (
            symbol(name, point["gas"]["dim"]),
            format_estimate(own),
            *(f"{own['budget'][source]:.1g}" if own["reliable"] else "" for source in sources),
            name,
            _meaning(name, point["gas"]),
        )
        for name, own in point["observables"].items()
    ]
    title = gas_in_words(point) + ", by its virial series" * (point["method"] != "runs")
    return Table(title, ("", "value ± error", *sources, "name", "meaning"), rows)


def lattice_table(point: Mapping[str, Any]) -> Table:
    """The runs that those results rest on."""
    lattices = sorted(point["lattices"], key=lambda own: (own["box"], own["sites"]))
    columns: dict[str, Callable[[Mapping[str, Any]], str]] = {
        "sites a side": lambda own: str(own["sites"]),
        "slices": lambda own: str(own["slices"]),
        "box/λ": lambda own: f"{own['box'] / WAVELENGTH:.3g}",
        "projection·E_F": lambda own: f"{own['projection']:.3g}",
        "particles": lambda own: f"{own['particles']:.3g}",
        "k_F/k_c": lambda own: f"{own['k_fermi_over_cutoff']:.3g}",
        "βμ": lambda own: "-" if own["beta_mu"] is None else f"{own['beta_mu']:.4g}",
        "sign": lambda own: f"{own['average_sign']:.2f}",
        "sweeps, over all boundaries": lambda own: str(own["measurements"]),
        "time × ranks": lambda own: format_duration(own["seconds"]),
    }
    is_cold = point["gas"].get("t_over_t_fermi") == 0
    for heading in ("box/λ", "βμ") if is_cold else ("projection·E_F", "sign"):
        del columns[heading]
    rows = [tuple(cell(own) for cell in columns.values()) for own in lattices]
    return Table(f"The lattices of {gas_in_words(point)}", tuple(columns), rows)


def curve_table(document: Mapping[str, Any]) -> Table:
    """One row for each gas of a curve."""
    key, dim = varied_key(document["points"]), document["points"][0]["gas"]["dim"]
    names = [n for n in NAMES if any(n in own["observables"] for own in document["points"])]
    rows = [
        (str(own["gas"][key]), *(format_estimate(found[n]) if n in found else "-" for n in names))
        for own in document["points"]
        for found in [own["observables"]]
    ]
    return Table("", (key, *(symbol(name, dim) for name in names)), rows)


def solve_tables(document: Mapping[str, Any]) -> list[Table]:
    """Those that have rows, in the order for a terminal."""
    if len(points := document["points"]) > 1:
        return [curve_table(document)]
    return [own for own in (result_table(points[0]), lattice_table(points[0])) if own.rows]
