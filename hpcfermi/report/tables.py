"""A summary as rows of text, for the terminal and for a page."""

import math
from collections.abc import Mapping
from typing import Any

from hpcfermi.job.durations import format_duration
from hpcfermi.observables.catalogue import label_of
from hpcfermi.report.matrix_tables import audit_rows

OBSERVABLE_HEADINGS = ("observable", "value ± error", "systematic", "tau_int", "meaning")
TRANSPORT_HEADINGS = ("rate", "measured", "second order", "as τ → 0", "gives", "by a model")
TRANSPORT_NOTE = (
    "The second order in the coupling is on the same modes, at this time step and without one. The "
    "last column is a model, and its error only the noise: it assumes one peak, narrow beside T, "
    "whose rate depends on the frequency as at second order."
)
_DENSITY_SCALES = {
    "k_fermi": "k_F, from the density",
    "beta_mu": "βμ",
    "particles": "particles in the box",
}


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


def format_systematic(estimate: Mapping[str, Any]) -> str:
    """The systematic errors by source, but for those that hardly show beside the error bar."""
    if not (estimate["reliable"] and (sizes := estimate.get("systematic"))):
        return ""
    least = max((estimate["error"] or 0) / 10, 1e-10 * abs(estimate["value"]))
    shown = [f"{name.replace('_', ' ')} {size:.2g}" for name, size in sizes.items() if size > least]
    return ", ".join(shown) or "small"


def physics_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The scales of a gas that follow from its density, if that has been measured."""
    physics, density = summary["physics"], summary["observables"].get("density", {})
    names = [name for name in _DENSITY_SCALES if name in physics and density.get("reliable")]
    values = (v if isinstance(v := physics[name], str) else f"{v:.4g}" for name in names)
    return [(_DENSITY_SCALES[name], value) for name, value in zip(names, values, strict=True)]


def observable_rows(summary: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """One row for each observable that is a number."""
    return [
        (
            name,
            format_estimate(e),
            format_systematic(e),
            f"{e['tau_int']:.1f}" if e["tau_int"] and e["reliable"] else "?",
            label_of(name),
        )
        for name, e in summary["observables"].items()
    ]


def transport_rows(summary: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """One row for each relaxation rate of an interacting system."""
    return [
        (
            name,
            format_estimate(summary["observables"][name]),
            *(f"{own[key]:.3g}" for key in ("second_order", "second_order_at_zero_step")),
            own["coefficient"],
            format_estimate(own["model"]) if own["model"] else own["reason"],
        )
        for name, own in summary.get("transport", {}).items()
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
    if "rank" in summary:
        rows.append(
            ("truncation", f"{summary['truncation']:.1e}, with {summary['rank']} states kept")
        )
    return rows + audit_rows(summary["audit"])
