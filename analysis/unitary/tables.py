"""The tables of the attractive gas, in Markdown, from the runs in a directory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcfermi.continuum.ledger import read_ledger
from hpcfermi.continuum.summary import summarize_solve
from hpcfermi.report.tables import format_estimate
from hpcfermi.scans.summary import summarize_scan

# Ku et al., Science 335, 563, interpolated in the table of ewolf20/BEC1-Analysis: by βμ,
# T/T_F, n/n₀, P/P₀ and S/N.
MEASURED = {
    -1.0: (1.362, 1.444, 1.228, 3.25),
    -0.5: (0.918, 1.685, 1.355, 2.69),
    0.0: (0.636, 1.937, 1.522, 2.23),
    0.5: (0.457, 2.181, 1.713, 1.84),
    1.0: (0.340, 2.407, 1.908, 1.52),
    1.5: (0.261, 2.631, 2.104, 1.23),
    2.0: (0.206, 2.842, 2.293, 0.98),
    2.5: (0.166, 3.081, 2.481, 0.72),
}
_COMPARED = ("density_over_free", "pressure_over_free", "entropy_per_particle")


def all_tables(directory: Path) -> Iterator[str]:
    """In the order of the page."""
    for name, curve in (("equation-of-state", equation_of_state), ("crossover", crossover)):
        yield curve(summarize_solve(read_ledger(directory / name))["points"])
    yield _condensate(summarize_scan(directory / "condensate")[0])


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def _shown(estimate: Mapping[str, Any]) -> str:
    """With a dagger if it is not reliable."""
    return format_estimate({**estimate, "reliable": True}) + "†" * (not estimate.get("reliable", 1))


def equation_of_state(points: Iterable[Mapping[str, Any]]) -> str:
    """The unitary gas beside its measurement."""
    rows = []
    for point in points:
        found, row = point["observables"], [beta_mu := point["gas"]["beta_mu"]]
        for name, measured in zip(_COMPARED, MEASURED[beta_mu][1:], strict=True):
            row += [_shown(found[name]), measured]
        finest = max(own["sites"] for own in point["lattices"])
        rows.append([*row, _shown(found["reduced_contact"]), f"{finest}³"])
    compared = [own for name in ("n/n₀", "P/P₀", "S/N") for own in (name, "measured")]
    return _table(("βμ", *compared, "C/(N k_F)", "most sites"), rows)


def crossover(points: Iterable[Mapping[str, Any]]) -> str:
    """From weak attraction to tight pairs."""
    names = ("reduced_contact", "energy_over_free", "mu_over_e_fermi")
    rows = [
        (own["gas"]["inverse_kfa"], *(_shown(found[n]) if n in found else "" for n in names))
        for own in points
        for found in [own["observables"]]
    ]
    return _table(("1/k_F a", "C/(N k_F)", "E/E_FG", "μ/E_F"), rows)


def _condensate(scan: Mapping[str, Any]) -> str:
    """The fraction in each box, and then the same times N^((1 + η)/3)."""
    rows: dict[tuple[bool, int], list[str]] = {}
    for point in scan["points"]:
        own, count = (
            point["observables"]["condensate_fraction"],
            point["values"]["ensemble.particles"],
        )
        scaled = own | {key: own[key] * count ** (1.038 / 3) for key in ("value", "error")}
        rows.setdefault((False, count), []).append(_shown(own))
        rows.setdefault((True, count), []).append(_shown(scaled))
    temperatures = sorted({point["values"]["time.temperature"] for point in scan["points"]})
    crossings = [_shown(entry["fit"]) for entry in scan["condensate_crossings"] if entry["fit"]]
    table = _table(
        ("", "particles", *(f"T/T_F = {value}" for value in temperatures)),
        [("scaled" if key[0] else "fraction", key[1], *rows[key]) for key in sorted(rows)],
    )
    return f"{table}\n\ncrossings: {', '.join(crossings)}"
