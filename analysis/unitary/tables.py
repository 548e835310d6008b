"""The tables of the attractive gas, in Markdown, from the runs in a directory."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from analysis.study.matching import widening
from analysis.unitary.fit import SIZE, Fit, Reading, fit
from analysis.unitary.reading import NAMES, read
from analysis.unitary.runs import BOXES, CHECK, LATTICES, POINTS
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
# A plain line leaves out the lattices from this k_F/k_c on.
_COARSE = 0.3


def all_tables(directory: Path) -> Iterator[str]:
    """In the order of the page."""
    yield from _equation_of_state(directory / "eos")
    for name, table in (("pressure", _pressure), ("condensate", _condensate), ("plane", _plane)):
        yield table(summarize_scan(directory / name)[0])


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def _shown(estimate: Mapping[str, Any]) -> str:
    """With a dagger if it is not reliable."""
    return format_estimate({**estimate, "reliable": True}) + "†" * (not estimate.get("reliable", 1))


def _equation_of_state(directory: Path) -> Iterator[str]:
    found = {point: read(directory, point) for point in POINTS}
    rows = []
    for point, own in found.items():
        means = [_shown(own.means[name]) for name in NAMES]
        shape = (f"{point.sites}³", point.step, f"{own.k_fermi_over_cutoff:.2f}")
        rows.append((point.beta_mu, *shape, f"{own.particles:.1f}", *means))
    yield _table(("βμ", "sites", "step", "k_F/k_c", "particles", *NAMES), rows)
    for name in NAMES:
        readings = {point: own.reading(name) for point, own in found.items()}
        yield from _limits(name, [readings[point] for point in (*LATTICES, *BOXES)])
        other = fit([readings[point] for point in CHECK])
        yield f"half the step, small box: {_shown_limits(other)[0]}"


def _limits(name: str, readings: Sequence[Reading]) -> Iterator[str]:
    """The fit, and what it gives if less is assumed of the series, or more."""
    best, places = fit(readings), sorted({own.beta_mu for own in readings})
    finer = [own for own in readings if own.k_fermi_over_cutoff < _COARSE]
    columns = {
        "βμ": places,
        name: _shown_limits(best),
        "whole error": [f"{share:.1%}" for share in best.errors / best.values],
        "noise": [f"{share:.1%}" for share in best.statistical / best.values],
        "twice the size": _shown_limits(fit(readings, 2 * SIZE)),
        "a line": _shown_limits(fit(finer, 2 * SIZE, powers=1)),
    }
    yield _table(list(columns), zip(*columns.values(), strict=True))
    favoured = max(np.arange(1, 41) / 20, key=lambda size: fit(readings, size).evidence)
    yield f"χ²/dof = {best.chi2:.1f}/{best.dof}; the runs favour a size of {favoured:g}"


def _shown_limits(own: Fit) -> list[str]:
    pairs = zip(own.values, own.errors * widening(own.chi2, own.dof), strict=True)
    return [_shown({"value": value, "error": error}) for value, error in pairs]


def _pressure(scan: Mapping[str, Any]) -> str:
    curves = {entry["observable"]: entry["points"] for entry in scan["thermodynamics"]}
    rows = []
    for index, point in enumerate(scan["points"]):
        own, beta_mu = (
            {n: curve[index] for n, curve in curves.items()},
            point["values"]["fermions.mu"],
        )
        energy, pressure = point["observables"]["energy_density"], own["pressure"]
        ratio = 1.5 * pressure["value"] / energy["value"]
        error = ratio * math.hypot(*(e["error"] / e["value"] for e in (energy, pressure)))
        *_, measured, entropy = MEASURED.get(beta_mu, ("", ""))
        shown = [_shown(own[name]) for name in ("pressure_over_free", "entropy_per_particle")]
        row = (shown[0], measured, shown[1], entropy, _shown({"value": ratio, "error": error}))
        rows.append((beta_mu, *row))
    return _table(("βμ", "P/P₀", "measured", "S/N", "measured", "3P/2e"), rows)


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


def _plane(scan: Mapping[str, Any]) -> str:
    rows = [
        (e["held"].get("fermions.sites", "∞"), _shown(found), f"{found['systematic']['box']:.3f}")
        for e in (*scan["boundary_means"], *scan["continuum_limits"])
        if e["observable"] == "energy_over_free" and (found := e["fit"])
    ]
    return _table(("sites", "E/E_FG", "box"), rows)
