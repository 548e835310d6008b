"""Figures of how a run's chains behaved: histories, autocorrelation, R, and agreement."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from hpcfermi.report.labels import axis_label, leading
from hpcfermi.report.style import COLOURS, GREY, Plot, add_legend, marks, panels
from hpcfermi.stats.ensemble import Ensemble
from hpcfermi.stats.gamma import autocorrelation, chain_means, estimate

_MAX_POINTS = 500
_PHASE_BINS = 41


def chain_plots(ensemble: Ensemble, summary: Mapping[str, Any]) -> Iterator[Plot]:
    """Those that the run is long enough for."""
    yield _history(ensemble, summary["diagnostics"]["suggested_skip"])
    yield _phase(ensemble, summary["observables"]["average_phase"]["tau_int"] or 0.5)
    shown = leading(summary["observables"])
    reliable = {
        name: quantity
        for name, quantity in ensemble.scalars().items()
        if name in shown and summary["observables"][name]["reliable"] and estimate(quantity).error
    }
    fluctuating = {"log W": ensemble.mean(ensemble.series["log_weight"])} | reliable
    if fluctuating := {name: q for name, q in fluctuating.items() if estimate(q).error}:
        yield _autocorrelation(fluctuating)
    if reliable:
        yield _observables(reliable)


def _history(ensemble: Ensemble, suggested_skip: int) -> Plot:
    series = ensemble.series
    shown = {
        "log W": series["log_weight"],
        "mean of the field σ": series["field_mean"],
        "cos arg R": [np.cos(chain).round(12) for chain in series["arg_r"]],
        "acceptance": series["acceptance"],
    }
    if np.ptp(np.concatenate(series["log_abs_r"])) > 1e-9:
        shown["log |R|"] = series["log_abs_r"]
    width = math.ceil(max(map(len, ensemble.sizes)) / _MAX_POINTS)
    figure, grid = panels(len(shown), columns=2)
    figure.set_figwidth(10.8)
    for axes, (label, chains) in zip(grid, shown.items(), strict=True):
        for index, chain in enumerate(chains[: len(COLOURS)]):
            starts = np.arange(0, len(chain), width)
            counts = np.diff(starts, append=len(chain))
            sweeps = ensemble.skip + starts + (counts + 1) / 2
            look = marks(index) | {"linestyle": "-", "markevery": max(len(starts) // 8, 1)}
            means = np.add.reduceat(chain, starts) / counts
            axes.plot(sweeps, means, linewidth=0.7, label=f"chain {index}", **look)
        if suggested_skip > ensemble.skip:
            axes.axvline(suggested_skip + 0.5, color="black", linestyle="--", label="suggested cut")
        axes.set(xlabel="measured sweep", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    add_legend(figure, 7)
    caption = f"Histories of {min(len(ensemble.sizes), len(COLOURS))} of {len(ensemble.sizes)} "
    caption += "chain(s)" + (f", averaged over {width} sweeps at a time" if width > 1 else "")
    return Plot("history", f"{caption}. W is the sampled weight.", figure)


def _phase(ensemble: Ensemble, tau_int: float) -> Plot:
    angles, sizes = np.concatenate(ensemble.series["arg_r"]), np.concatenate(ensemble.sizes)
    figure, (histogram, plane) = panels(2, stretch=1.25)
    # Bins are centred on 0 and on π, so that rounding cannot split a real R between two.
    step = 2 * np.pi / (_PHASE_BINS - 1)
    bins = np.rint(np.nan_to_num(angles) / step).astype(int) % (_PHASE_BINS - 1)
    shares = np.bincount(bins, minlength=_PHASE_BINS - 1) / len(angles)
    shares = shares[np.arange(_PHASE_BINS) - _PHASE_BINS // 2]
    errors = np.sqrt(2 * tau_int * shares * (1 - shares) / len(angles))
    centres = np.linspace(-np.pi, np.pi, _PHASE_BINS)
    histogram.bar(centres, shares, step, yerr=errors, color=COLOURS[5], error_kw={"lw": 0.8})
    histogram.set(xlabel="arg R", ylabel="share of measurements")
    histogram.set_xticks(np.pi * np.linspace(-1, 1, 5), ["−π", "−π/2", "0", "π/2", "π"])
    points = (sizes * np.exp(1j * angles))[:: math.ceil(len(angles) / (4 * _MAX_POINTS))]
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    plane.plot(circle.real, circle.imag, color=GREY, linewidth=0.5)
    plane.plot(points.real, points.imag, alpha=0.4, **marks(0))
    plane.set(xlabel="Re R / max |R|", ylabel="Im R / max |R|", aspect="equal")
    caption = "The phase of the reweighting factor R, and R in the complex plane."
    return Plot("phase", f"{caption} The bins at −π and π are one and the same.", figure)


def _autocorrelation(quantities: Mapping[str, Any]) -> Plot:
    figure, grid = panels(len(quantities))
    for axes, (name, quantity) in zip(grid, quantities.items(), strict=True):
        rho, errors, last = autocorrelation(quantity)
        lags = np.arange(len(rho))[:: math.ceil(len(rho) / 40)]
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.errorbar(lags, rho[lags], errors[lags], **marks(0))
        axes.axvline(last + 0.5, color=COLOURS[1], linestyle="--")
        axes.set(xlabel="lag in sweeps", ylabel="autocorrelation ρ", title=axis_label(name))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    caption = "Autocorrelation. The Γ-method sums it up to the dashed line."
    return Plot("autocorrelation", caption, figure)


def _observables(quantities: Mapping[str, Any]) -> Plot:
    figure, grid = panels(len(quantities))
    for axes, (name, quantity) in zip(grid, quantities.items(), strict=True):
        values, errors = chain_means(quantity)
        value, error = quantity.value, quantity.dvalue
        axes.axhspan(value - error, value + error, color=COLOURS[5], alpha=0.35, linewidth=0)
        axes.errorbar(range(len(values)), values, errors, capsize=2, **marks(0))
        axes.set(xlabel="chain", ylabel=axis_label(name), xlim=(-0.5, len(values) - 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    caption = "Each observable that fluctuates: chain by chain, and from all chains as a 1σ band."
    return Plot("observables", caption, figure)
