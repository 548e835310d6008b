"""A scan's summary as tables of text, for the terminal and for a page."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hpcfermi.report.tables import format_estimate
from hpcfermi.stats.points import describe

# So many observables fit side by side in a terminal.
_COLUMNS = 4
_VERDICTS = {True: "yes", False: "no", None: "?"}


class Table(NamedTuple):
    """A title, and rows of text under their headings."""

    title: str
    headings: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]


def scan_tables(scan: Mapping[str, Any]) -> list[Table]:
    """The tables that have rows."""
    return [*_point_tables(scan), *(_with_held(t) for t in _trend_tables(scan) if t.rows)]


def _point_tables(scan: Mapping[str, Any]) -> list[Table]:
    points = scan["points"]
    rows = [(p["name"], p["state"], str(p["measurements"])) for p in points]
    tables = [Table("Points", ("run", "state", "measurements"), rows)]
    names = list(dict.fromkeys(name for point in points for name in point["observables"]))
    for start in range(0, len(names), _COLUMNS):
        shown = names[start : start + _COLUMNS]
        cells = [
            (p["name"], *(format_estimate(own[n]) if n in own else "-" for n in shown))
            for p in points
            if (own := p["observables"])
        ]
        tables.append(Table("" if start else "Observables", ("run", *shown), cells))
    return tables


def _with_held(table: Table) -> Table:
    """The first column names the held keys; a scan of one axis has none."""
    if any(row[0] for row in table.rows):
        return table._replace(headings=("at", *table.headings))
    return table._replace(rows=[row[1:] for row in table.rows])


def _quality(fit: Mapping[str, Any]) -> str:
    if not fit["dof"]:
        return "untested: no spare point"
    return f"χ²/dof = {fit['chi2']:.3g}/{fit['dof']}, p = {fit['p_value']:.2g}"


def _terms(fit: Mapping[str, Any]) -> str:
    return " + ".join(("a", "bτ", "cτ²")[power] for power in fit["powers"])


def _inverse_terms(fit: Mapping[str, Any]) -> str:
    pairs = zip("bc", fit["powers"][1:], strict=False)
    return " + ".join(["a", *(f"{c}/k_c{' ²³'[power - 1]}".strip() for c, power in pairs)])


def _plateau(fit: Mapping[str, Any] | None) -> tuple[str, ...]:
    if fit is None:
        return "none", "-", "-"
    return "{:.4g} to {:.4g}".format(*fit["range"]), format_estimate(fit), _quality(fit)


def _drift(step: Mapping[str, Any]) -> tuple[str, ...]:
    return (
        "{:.4g} to {:.4g}".format(*step["cutoffs"]),
        f"{step['drift']:+.2%} ± {step['error']:.2%}",
        f"{step['thermal']:.2%}",
        "?" if step["running"] is None else f"{step['running']:.2%}",
        _VERDICTS[step["explained"]],
    )


def _trend_tables(scan: Mapping[str, Any]) -> list[Table]:
    def entries(name: str) -> list[tuple[str, Any]]:
        return [(describe(entry["held"]), entry) for entry in scan[name]]

    return [
        Table(
            "Extrapolation to τ → 0",
            ("observable", "value ± error", "form", "fit"),
            [
                (at, e["observable"], format_estimate(fit), _terms(fit), _quality(fit))
                for at, e in entries("extrapolations")
                for fit in [e["fit"]]
            ],
        ),
        Table(
            "Extrapolation to k_c → ∞",
            ("observable", "value ± error", "form", "fit"),
            [
                (at, e["observable"], format_estimate(fit), _inverse_terms(fit), _quality(fit))
                for at, e in entries("continuum_limits")
                for fit in [e["fit"]]
            ],
        ),
        Table(
            "Heat capacity per mode",
            ("temperature", "value ± error"),
            [
                (at, f"{point['x']:.6g}", format_estimate(point))
                for at, e in entries("heat_capacities")
                for point in e["points"]
            ],
        ),
        Table(
            "Δf, from average phase = A·exp(−βVΔf)",
            ("value ± error", "fit"),
            [
                (at, format_estimate(e["fit"]), _quality(e["fit"]))
                for at, e in entries("free_energies")
            ],
        ),
        Table(
            "Plateau in Λ",
            ("observable", "Λ", "value ± error", "fit"),
            [(at, e["observable"], *_plateau(e["fit"])) for at, e in entries("plateaus")],
        ),
        Table(
            "Drift with Λ, and how much of it thermal truncation and running could explain",
            ("observable", "Λ", "drift", "thermal", "running", "explained"),
            [
                (at, e["observable"], *_drift(step))
                for at, e in entries("plateaus")
                for step in e["steps"]
            ],
        ),
    ]
