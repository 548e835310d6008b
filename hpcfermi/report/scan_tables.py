"""A scan's summary as tables of text, for the terminal and for a page."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from hpcfermi.report.tables import format_estimate, format_systematic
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
    """The tables that have rows, in the order for a terminal: the fits come last."""
    fitted = [table for tables in trend_tables(scan).values() for table in tables]
    return [state_table(scan), *point_tables(scan, "Observables", observable_names(scan)), *fitted]


def observable_names(scan: Mapping[str, Any]) -> list[str]:
    """Those that any point has."""
    return list(dict.fromkeys(name for point in scan["points"] for name in point["observables"]))


def state_table(scan: Mapping[str, Any]) -> Table:
    """How far each point has come."""
    rows = [(p["name"], p["state"], str(p["measurements"])) for p in scan["points"]]
    rows += [(name, "excluded", "") for name in scan["excluded"]]
    return Table("Points", ("run", "state", "measurements"), rows)


def point_tables(scan: Mapping[str, Any], title: str, names: Sequence[str]) -> list[Table]:
    """These observables at each point, a few to a table."""
    tables = []
    for start in range(0, len(names), _COLUMNS):
        shown = names[start : start + _COLUMNS]
        cells = [
            (p["name"], *(format_estimate(own[n]) if n in own else "-" for n in shown))
            for p in scan["points"]
            if (own := p["observables"])
        ]
        tables.append(Table("" if start else title, ("run", *shown), cells))
    return tables


def trend_tables(scan: Mapping[str, Any]) -> dict[str, list[Table]]:
    """The tables of each analysis that applies to the scan, under its JSON name."""
    found: dict[str, list[Table]] = {}
    for analysis, title, headings, rows_of in _TRENDS:
        rows = [(describe(e["held"]), *row) for e in scan[analysis] for row in rows_of(e)]
        if not rows:
            continue
        # The first column names the held keys; a scan of one axis has none.
        if any(row[0] for row in rows):
            table = Table(title, ("at", *headings), rows)
        else:
            table = Table(title, headings, [row[1:] for row in rows])
        found.setdefault(analysis, []).append(table)
    return found


def _quality(fit: Mapping[str, Any]) -> str:
    if not fit["dof"]:
        return "untested: no spare point"
    return f"χ²/dof = {fit['chi2']:.3g}/{fit['dof']}, p = {fit['p_value']:.2g}"


def _terms(fit: Mapping[str, Any]) -> str:
    return " + ".join(("a", "bτ", "cτ²")[power] for power in fit["powers"])


def _inverse_terms(fit: Mapping[str, Any]) -> str:
    pairs = zip("bc", fit["powers"][1:], strict=False)
    return " + ".join(["a", *(f"{c}/k_c{' ²³'[power - 1]}".strip() for c, power in pairs)])


def _limit(entry: Mapping[str, Any], terms: Callable[[Any], str]) -> tuple[str, ...]:
    fit = entry["fit"]
    return (
        entry["observable"],
        format_estimate(fit),
        format_systematic(fit),
        terms(fit),
        _quality(fit),
    )


def _plateau(fit: Mapping[str, Any] | None) -> tuple[str, ...]:
    if fit is None:
        return "none", "-", "-"
    return "{:.4g} to {:.4g}".format(*fit["range"]), format_estimate(fit), _quality(fit)


def _capacity(name: str, point: Mapping[str, Any]) -> tuple[str, ...]:
    systematic = format_systematic({**point, "reliable": True})
    return name, f"{point['x']:.6g}", format_estimate(point), systematic


def _drift(step: Mapping[str, Any]) -> tuple[str, ...]:
    return (
        "{:.4g} to {:.4g}".format(*step["cutoffs"]),
        f"{step['drift']:+.2%} ± {step['error']:.2%}",
        f"{step['thermal']:.2%}",
        "?" if step["running"] is None else f"{step['running']:.2%}",
        _VERDICTS[step["explained"]],
    )


_LIMIT_HEADINGS = ("observable", "value ± error", "systematic", "form", "fit")
# For each table: its analysis, title and headings, and the rows of one entry of that analysis.
_TRENDS: list[tuple[str, str, tuple[str, ...], Callable[[Any], list[Any]]]] = [
    ("extrapolations", "Extrapolation to τ → 0", _LIMIT_HEADINGS, lambda e: [_limit(e, _terms)]),
    (
        "continuum_limits",
        "Extrapolation to k_c → ∞",
        _LIMIT_HEADINGS,
        lambda e: [_limit(e, _inverse_terms)],
    ),
    (
        "heat_capacities",
        "Heat capacity per mode, at fixed μ",
        ("temperature", "value ± error"),
        lambda e: [(f"{point['x']:.6g}", format_estimate(point)) for point in e["points"]],
    ),
    (
        "gas_heat_capacities",
        "Heat capacity per volume at fixed density, and m*/m from its ratio to free fermions'",
        ("observable", "temperature", "value ± error", "systematic"),
        lambda e: [_capacity(e["observable"], point) for point in e["points"]],
    ),
    (
        "free_energies",
        "Δf, from average phase = A·exp(−βVΔf)",
        ("value ± error", "fit"),
        lambda e: [(format_estimate(e["fit"]), _quality(e["fit"]))],
    ),
    (
        "plateaus",
        "Plateau in Λ",
        ("observable", "Λ", "value ± error", "fit"),
        lambda e: [(e["observable"], *_plateau(e["fit"]))],
    ),
    (
        "plateaus",
        "Drift with Λ, and how much of it thermal truncation and running could explain",
        ("observable", "Λ", "drift", "thermal", "running", "explained"),
        lambda e: [(e["observable"], *_drift(step)) for step in e["steps"]],
    ),
]
