"""A summary as rows of text, for the terminal and for a page."""

import math
from collections.abc import Mapping
from typing import Any

from hpcfermi.job.durations import format_duration
from hpcfermi.model.symmetry import Symmetry
from hpcfermi.observables.catalogue import label_of

OBSERVABLE_HEADINGS = ("observable", "value ± error", "tau_int", "meaning")
PAIRING_HEADINGS = ("relation", "holds", "residual", "expected")


def printable(text: str) -> str:
    """A user's text without control characters, or bytes of a file name that are not UTF-8."""
    return "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in text)


def format_estimate(estimate: Mapping[str, Any]) -> str:
    """The value to the precision of two digits of its error."""
    value, error = estimate["value"], estimate["error"]
    if not estimate.get("reliable", True):
        return "not reliable"
    if error is None:
        return f"{value:.6g} ± ?"
    if not 0 < error < math.inf:
        return f"{value:.10g} ± {error:g}"
    if not 1e-7 < error < 1e3:
        digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error)) + 1
        return f"{value:.{digits}e} ± {error:.1e}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def observable_rows(summary: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """One row for each observable that is a number."""
    return [
        (
            name,
            format_estimate(e),
            f"{e['tau_int']:.1f}" if e["tau_int"] and e["reliable"] else "?",
            label_of(name),
        )
        for name, e in summary["observables"].items()
    ]


def run_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """How the run went."""
    count = summary["measurements"]
    rows = [("measurements", f"{count} in {summary['chains']} chain(s)")]
    if count:
        rows += [
            ("negative signs", f"{summary['diagnostics']['negative_signs']} of {count}"),
            ("acceptance", f"{summary['acceptance']:.3f}"),
            ("speed", f"{format_duration(summary['seconds_per_sweep'])} a sweep"),
        ]
    if summary["updates"]:
        interval = summary["stabilization_interval"]
        rows += [
            ("update", f"{', '.join(summary['updates'])}, in {summary['blocks']} proposal(s)"),
            (
                "drift",
                f"{summary['drift']:.1e} in log det, stabilizing every {interval:.3g} slices",
            ),
        ]
    return rows + audit_rows(summary["audit"])


def format_determinant(determinant: Mapping[str, float]) -> str:
    """The modulus and phase of one species."""
    phase = round(determinant["phase"], 10) + 0.0
    return f"log|det| = {determinant['log_abs']:.10f}, phase = {phase:.10f}"


def audit_rows(audit: Mapping[str, Any] | None) -> list[tuple[str, str]]:
    """The outcome of the audit, if there was one."""
    if audit is None:
        return []
    if "difference" not in audit:
        return [("audit", f"{audit['status']}: {audit['reason']}")]
    verdict = f"{audit['status']} at sweep {audit['sweeps_done']}"
    rows = [("audit", f"{verdict}: the determinants differ by {audit['difference']:.1e}")]
    for species in ("up", "down"):
        rows += [
            (f"  {species}, chain", format_determinant(audit["chain"][species])),
            (f"  {species}, whole matrix", format_determinant(audit["whole_matrix"][species])),
        ]
    if not audit["spectrum"]:
        return [*rows, ("  pairing", audit["reason"].rpartition("pairing ")[2])]
    for name, relation in audit["spectrum"]["pairing"]["relations"].items():
        # That a symmetry which the job lacks is broken would only alarm the reader.
        if relation["expected"] or relation["holds"]:
            verdict = "holds to" if relation["holds"] else "is broken by"
            verdict += f" {relation['residual']:.1e}"
            rows.append(("  pairing", f"{Symmetry[name.upper()].formula} {verdict}"))
    return rows


def pairing_rows(pairing: Mapping[str, Any]) -> list[tuple[str, str, str, str]]:
    """One row for each relation between eigenvalues."""
    word = {True: "yes", False: "no"}
    return [
        (
            Symmetry[name.upper()].formula,
            word[r["holds"]],
            f"{r['residual']:.1e}",
            word[r["expected"]],
        )
        for name, r in pairing["relations"].items()
    ]
