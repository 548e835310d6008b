"""Determinants, the audit and the pairing of eigenvalues as rows of text."""

from collections.abc import Mapping
from typing import Any

from hpcfermi.storage.audit import Route
from hpcfermi.theory.symmetry import Symmetry

PAIRING_HEADINGS = ("relation", "holds", "residual", "expected")


def format_determinant(determinant: Mapping[str, float]) -> str:
    """The modulus and phase of one species."""
    phase = round(determinant["phase"], 10) + 0.0
    return f"log|det| = {determinant['log_abs']:.10f}, phase = {phase:.10f}"


def audit_rows(audit: Mapping[str, Any] | None) -> list[tuple[str, str]]:
    """The outcome of the audit, if there was one."""
    if audit is None:
        return []
    vertex = []
    if (error := audit.get("vertex_error")) is not None:
        vertex = [("  entries of Σ", f"differ from their definition by {error:.1e}")]
    if "difference" not in audit:
        return [("audit", f"{audit['status']}: {audit['reason']}"), *vertex]
    # Audits were once all of the whole matrix, and did not say so.
    route = Route(audit.get("route", Route.WHOLE))
    verdict = f"{audit['status']} at sweep {audit['sweeps_done']}"
    rows = [("audit", f"{verdict}: the determinants differ by {audit['difference']:.1e}")]
    rows += [("  route", route.in_words), *vertex]
    second = "whole matrix" if route is Route.WHOLE else route
    for species in ("up", "down"):
        rows += [
            (f"  {species}, chain", format_determinant(audit["chain"][species])),
            (f"  {species}, {second}", format_determinant(audit["whole_matrix"][species])),
        ]
    if route is not Route.WHOLE:
        return rows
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
