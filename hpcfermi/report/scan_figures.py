"""A scan's curves, and the fits to them."""

import operator
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hpcfermi.job.values import brief
from hpcfermi.report.labels import axis_label, leading, typeset
from hpcfermi.report.plateau_tables import plateau_verdict
from hpcfermi.report.style import Plot, add_legend, draw_band, draw_data, draw_limit, marks, panels
from hpcfermi.report.tables import format_estimate
from hpcfermi.scans.fits import Datum
from hpcfermi.scans.points import Result, curves, describe, follows

# For each analysis: the file's name, the axes' labels, and the caption.
_TRENDS = {
    "extrapolations": (
        *("extrapolation", "time step τ", None),
        "Extrapolation to zero time step, with its 1σ band. Open symbols are the reliable limits.",
    ),
    "continuum_limits": (
        *("continuum", "1/k_c", None),
        "Extrapolation to the continuum, with its 1σ band; k_c is the lattice's cutoff on momenta. "
        "Open symbols are the reliable limits.",
    ),
    "condensate_crossings": (
        *("crossing", "T/T_F, or T on a lattice", "scaled condensate fraction"),
        "The condensate fraction times N^((d − 2 + η)/d). The curves of large boxes cross at T_c.",
    ),
    "thermodynamics": (
        *("thermodynamics", "chemical potential μ", None),
        "The pressure, from ∫n dμ, and the entropy.",
    ),
    "boundary_means": (
        *("boundaries", "antiperiodic axes", None),
        "The effect of the box's boundaries. A 1σ band marks the weighted mean.",
    ),
    "heat_capacities": (
        *("heat-capacity", "temperature", "heat capacity per mode"),
        "The heat capacity at fixed μ, from the energies at neighbouring temperatures.",
    ),
    "gas_heat_capacities": (
        *("gas-heat-capacity", "temperature", None),
        "The heat capacity per volume at fixed density. Its ratio to that of free fermions on the "
        "same modes is m*/m in a cold liquid.",
    ),
    "free_energies": (
        *("free-energy", "βV", "−log average phase"),
        "The decay of the average phase with the volume. The slope is Δf.",
    ),
    "plateaus": (
        *("plateau", "cutoff Λ", None),
        "Low-energy observables against the cutoff, at the matched coupling. A band marks each "
        "plateau, and is as wide as the bound on how much the values differ there.",
    ),
}
_TO_ZERO = ("extrapolation", "continuum")


def trend_plots(scan: Mapping[str, Any], analysis: str) -> Iterator[Plot]:
    """The reliable points and the fits of an analysis, if it has any such points."""
    entries = [
        entry | {"points": points}
        for entry in scan[analysis]
        if (points := [point for point in entry["points"] if point.get("reliable", True)])
        and entry.get("verdict") != "reference"
    ]
    if entries:
        shown = leading([entry["observable"] for entry in entries])
        entries = [entry for entry in entries if entry["observable"] in shown]
        name, xlabel, ylabel, caption = _TRENDS[analysis]
        if all("k_fermi" in (entry["fit"] or ()) for entry in entries):
            xlabel = "k_F/k_c"
        yield _plot(entries, name, xlabel, ylabel, caption)


def curve_plots(
    keys: Sequence[str], results: Sequence[Result], names: Sequence[str]
) -> Iterator[Plot]:
    """These observables against each axis of the scan."""
    for place, key in enumerate(keys):
        if any(follows(results, key, k) and follows(results, k, key) for k in keys[:place]):
            continue
        entries = [
            {"observable": name, "held": curve.held, "points": data, "fit": None}
            for curve in curves(results, key, keys)
            for name in names
            if (data := curve.data(name, operator.itemgetter(key)))
        ]
        if entries:
            caption = f"The observables against {key}, at the points where they are reliable."
            yield _plot(entries, f"scan-{key}", key, None, caption)


def _plot(
    entries: Sequence[Mapping[str, Any]], name: str, xlabel: str, ylabel: str | None, caption: str
) -> Plot:
    """One panel for each observable, and in it one series for each value of the held keys."""
    observables = list(dict.fromkeys(entry["observable"] for entry in entries))
    labels = list(dict.fromkeys(describe(entry["held"]) for entry in entries))
    figure, grid = panels(len(observables), stretch=1.5 if len(observables) == 1 else 1.0)
    # The legend gets room of its own, however many series there are.
    figure.set_figheight(figure.get_figheight() + 0.1 * len(labels))
    categories = any(isinstance(p["x"], bool | str | tuple) for e in entries for p in e["points"])
    for entry in entries:
        axes, label = grid[observables.index(entry["observable"])], describe(entry["held"])
        data = [p | {"x": brief(p["x"])} if categories else p for p in entry["points"]]
        unit = entry["fit"]["k_fermi"] if xlabel == "k_F/k_c" else 1
        data = data if unit == 1 else [p | {"x": unit * p["x"]} for p in data]
        draw_data(axes, data, labels.index(label), label or None)
        if name in _TO_ZERO:
            _draw_limit(axes, entry["fit"], data[-1]["x"], unit, labels.index(label))
            if len(labels) == 1:
                axes.set_title(f"limit: {format_estimate(entry['fit'])}", fontsize="medium")
        elif entry["fit"]:
            _draw_fit(axes, entry["fit"], data, labels.index(label))
        if name == "plateau" and len(labels) == 1:
            axes.set_title(textwrap.fill(plateau_verdict(entry), 30), fontsize="medium")
        axes.set(xlabel=typeset(xlabel), ylabel=ylabel or axis_label(entry["observable"]))
        if isinstance(data[0]["x"], str):
            axes.margins(x=0.2)
            axes.tick_params(axis="x", labelrotation=15)
    add_legend(figure)
    return Plot(name, caption, figure)


def _draw_limit(axes: Any, fit: Mapping[str, Any], end: float, unit: float, series: int) -> None:
    """On an axis where the fit's x is multiplied by `unit`."""
    x = np.linspace(0, end, 100)
    powers = (x[:, None] / unit) ** np.array(fit["powers"])
    spread = np.sqrt(np.abs(np.einsum("xj,jk,xk->x", powers, fit["covariance"], powers)))
    draw_band(axes, x, powers @ fit["coefficients"], spread, series, fit["reliable"])
    if fit["reliable"]:
        draw_limit(axes, fit, series)


def _draw_fit(axes: Any, fit: Mapping[str, Any], data: Sequence[Datum], series: int) -> None:
    look = marks(series)
    if "range" in fit:
        band = fit["value"] + np.array([-0.5, 0.5]) * fit["systematic_error"]
        axes.fill_between(fit["range"], *band, color=look["color"], alpha=0.25)
        return
    if "powers" not in fit:
        band = fit["value"] - fit["error"], fit["value"] + fit["error"]
        if "chi2" in fit:
            # A crossing is a value of x.
            axes.axvspan(*band, color=look["color"], alpha=0.2, linewidth=0)
        else:
            axes.fill_between((data[0]["x"], data[-1]["x"]), *band, color=look["color"], alpha=0.25)
        return
    x = np.linspace(data[0]["x"], data[-1]["x"], 100)
    y = x[:, None] ** np.array(fit["powers"]) @ fit["coefficients"]
    axes.plot(x, y, color=look["color"], linewidth=1, linestyle="-" if fit["reliable"] else ":")
