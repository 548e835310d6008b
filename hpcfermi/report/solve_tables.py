"""The results of `solve` as tables of text, for the terminal and for a page."""

from collections.abc import Mapping, Sequence
from typing import Any

from hpcfermi.continuum.gas import WAVELENGTH
from hpcfermi.continuum.state import RESULTS, symbol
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


def result_table(point: Mapping[str, Any]) -> Table:
    """Those of one gas, with the budget of each error."""
    rows = [
        (
            symbol(name, point["gas"]["dim"]),
            format_estimate(own),
            *(f"{own['budget'][source]:.1g}" if own["reliable"] else "" for source in SOURCES),
            name,
            RESULTS[name].meaning,
        )
        for name, own in point["observables"].items()
    ]
    title = gas_in_words(point) + ", by its virial series" * (point["method"] != "runs")
    return Table(title, ("", "value ± error", *SOURCES, "name", "meaning"), rows)


def lattice_table(point: Mapping[str, Any]) -> Table:
    """The runs that those results rest on."""
    rows = [
        (
            *(str(own[key]) for key in ("sites", "slices")),
            f"{own['box'] / WAVELENGTH:.3g}",
            *(f"{own[key]:.3g}" for key in ("particles", "k_fermi_over_cutoff")),
            "-" if own["beta_mu"] is None else f"{own['beta_mu']:.4g}",
            str(own["measurements"]),
            format_duration(own["seconds"]),
        )
        for own in sorted(point["lattices"], key=lambda own: (own["box"], own["sites"]))
    ]
    headings = (
        "sites a side",
        "slices",
        "box/λ",
        "particles",
        "k_F/k_c",
        "βμ",
        "sweeps",
        "core time",
    )
    return Table(f"The lattices of {gas_in_words(point)}", headings, rows)


def curve_table(document: Mapping[str, Any]) -> Table:
    """One row for each gas of a curve."""
    key, dim = varied_key(document["points"]), document["points"][0]["gas"]["dim"]
    rows = [
        (str(own["gas"][key]), *(format_estimate(found[n]) if n in found else "-" for n in RESULTS))
        for own in document["points"]
        for found in [own["observables"]]
    ]
    return Table("", (key, *(symbol(name, dim) for name in RESULTS)), rows)


def solve_tables(document: Mapping[str, Any]) -> list[Table]:
    """Those that have rows, in the order for a terminal."""
    if len(points := document["points"]) > 1:
        return [curve_table(document)]
    return [own for own in (result_table(points[0]), lattice_table(points[0])) if own.rows]
