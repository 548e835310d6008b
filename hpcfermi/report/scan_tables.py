"""A scan's summary as tables of text, for the terminal and for a page."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from hpcfermi.observables.catalogue import in_reading_order, is_in_gas_units, label_of
from hpcfermi.report.plateau_tables import PLATEAU_TABLES
from hpcfermi.report.tables import format_estimate, format_systematic
from hpcfermi.scans.points import describe

# So many observables fit side by side in a terminal.
_COLUMNS = 4


class Table(NamedTuple):
    """A title, and rows of text under their headings."""

    title: str
    headings: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]


def scan_tables(scan: Mapping[str, Any]) -> list[Table]:
    """The tables that have rows, in the order for a terminal: the answer comes first."""
    fitted = [table for tables in trend_tables(scan).values() for table in tables]
    return [
        *fitted,
        *point_tables(scan, "At each point", observable_names(scan)),
        state_table(scan),
    ]


def observable_names(scan: Mapping[str, Any]) -> list[str]:
    """Those that any point has."""
    names = dict.fromkeys(name for point in scan["points"] for name in point["observables"])
    return in_reading_order(names)


def heading(name: str) -> str:
    """The symbol of an observable in the gas's units, and the name of any other."""
    return label if is_in_gas_units(name) and len(label := label_of(name)) < 20 else name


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
        tables.append(Table("" if start else title, ("run", *map(heading, shown)), cells))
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


def _terms(fit: Mapping[str, Any], variable: str) -> str:
    """The free ones; the dots stand for those that are only expected to be small."""
    pairs = zip("bc", fit["free_powers"], strict=False)
    return " + ".join(["a", *(f"{c}{variable}{' ²³⁴'[k - 1]}".strip() for c, k in pairs), "…"])


def _limit(entry: Mapping[str, Any], variable: str) -> tuple[str, ...]:
    fit = entry["fit"]
    return (
        heading(entry["observable"]),
        format_estimate(fit),
        format_systematic(fit),
        _terms(fit, variable),
        _quality(fit),
    )


def _capacity(name: str, point: Mapping[str, Any]) -> tuple[str, ...]:
    return name, f"{point['x']:.6g}", format_estimate(point), format_systematic(point)


def _mean(entry: Mapping[str, Any]) -> list[tuple[str, ...]]:
    fit = entry["fit"]
    return [(heading(entry["observable"]), format_estimate(fit), format_systematic(fit))]


def _crossing(entry: Mapping[str, Any]) -> list[tuple[str, ...]]:
    fit = entry["fit"]
    return [(format_estimate(fit), _quality(fit)) if fit else ("none", "-")]


_LIMIT_HEADINGS = ("observable", "value ± error", "systematic", "form", "fit")
# For each table: its analysis, title and headings, and the rows of one entry of that analysis.
_TRENDS: list[tuple[str, str, tuple[str, ...], Callable[[Any], list[Any]]]] = [
    (
        "continuum_limits",
        "Extrapolation to k_c → ∞",
        _LIMIT_HEADINGS,
        lambda e: [_limit(e, "/k_c")],
    ),
    (
        "condensate_crossings",
        "T_c/T_F, or T_c on a lattice: where the scaled condensate crosses the next smaller box's",
        ("value ± error", "fit"),
        _crossing,
    ),
    (
        "thermodynamics",
        "Pressure and entropy",
        ("observable", "mu", "value ± error", "systematic"),
        lambda e: [_capacity(heading(e["observable"]), point) for point in e["points"]],
    ),
    (
        "boundary_means",
        "Mean over periodic and antiperiodic axes; the box's error is the spread",
        ("observable", "value ± error", "systematic"),
        _mean,
    ),
    (
        "heat_capacities",
        "Heat capacity per mode, at fixed μ",
        ("temperature", "value ± error", "systematic"),
        lambda e: [_capacity("", point)[1:] for point in e["points"]],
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
    *(("plateaus", title, headings, rows) for title, headings, rows in PLATEAU_TABLES),
    # This limit is often a step on the way to the others.
    ("extrapolations", "Extrapolation to τ → 0", _LIMIT_HEADINGS, lambda e: [_limit(e, "τ")]),
]
