"""The tables of the attractive gas, in Markdown, from the runs in a directory."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import hpcfermi
from analysis.study.matching import widening
from analysis.unitary.fit import Form, Reading, fit
from analysis.unitary.runs import BOXES, CURVE
from hpcfermi.report.tables import format_estimate
from hpcfermi.stats.scan import summarize_scan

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
_NAMES = ("density_over_free", "reduced_contact")
# The first is the result. How far the others move it is the error of the form.
_FORMS = (Form(), Form(degree=2), Form(bend=2), Form(bend=3))


def all_tables(directory: Path) -> Iterator[str]:
    """In the order of the page."""
    yield from _curve(directory / "eos")
    yield _boxes(directory / "eos")
    for name, table in (("pressure", _pressure), ("condensate", _condensate), ("plane", _plane)):
        yield table(summarize_scan(directory / name)[0])


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def _shown(estimate: Mapping[str, Any]) -> str:
    """With a dagger if it is not reliable."""
    return format_estimate({**estimate, "reliable": True}) + "†" * (not estimate.get("reliable", 1))


def _curve(directory: Path) -> Iterator[str]:
    runs = {point: hpcfermi.load_run(directory / point.name) for point in CURVE}
    slices = {point: run.job["time"]["slices"] for point, run in runs.items()}
    measured = {point: run.summary()["observables"] for point, run in runs.items()}
    k_fermi = {point.beta_mu: MEASURED[point.beta_mu][0] ** -0.5 for point in runs}
    for name in _NAMES:
        found = {point: own[name] for point, own in measured.items()}
        readings = [
            Reading(point.beta_mu, slices[point], point.axes, entry["value"], entry["error"])
            for point, entry in found.items()
        ]
        best, *others = (fit(readings, form, k_fermi) for form in _FORMS)
        moves = np.max([abs(other.values / best.values - 1) for other in others], axis=0)
        errors = best.errors * widening(best.chi2, best.dof)
        rows = [
            (mu, _shown({"value": value, "error": error}), f"{move:.1%}")
            for mu, value, error, move in zip(k_fermi, best.values, errors, moves, strict=True)
        ]
        marked = sum(not entry["reliable"] for entry in found.values())
        yield _table(("βμ", name, "form"), rows)
        yield f"χ²/dof = {best.chi2:.1f}/{best.dof}; {marked} of {len(found)} are not reliable"


def _boxes(directory: Path) -> str:
    runs, rows = [hpcfermi.load_run(directory / point.name).summary() for point in BOXES], []
    for pair in zip(runs[::2], runs[1::2], strict=True):
        rows.append([f"{np.mean([run['physics']['particles'] for run in pair]):.0f}"])
        for name in _NAMES:
            first, second = (run["observables"][name] for run in pair)
            mean = {"value": (first["value"] + second["value"]) / 2}
            rows[-1].append(
                _shown(mean | {"error": math.hypot(first["error"], second["error"]) / 2})
            )
    return _table(("particles", *_NAMES), rows)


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
