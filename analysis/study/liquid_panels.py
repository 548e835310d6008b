"""The panels of the thin shell, for draw.py to assemble. Each fills one pair of axes."""

from typing import Any

import numpy as np

from hpcfermi.report.style import GREY, marks

from . import liquid, perturbation
from .panels import LINE, PLACES, legend, phases, points
from .results import Results, having

_COUPLINGS = (0.2, 0.4, 0.55, 0.65, 0.75, 0.85)


def along_the_line(axes: Any, results: Results, channel: str) -> None:
    """The sign or the phase against the number of particles."""
    for coupling, records in liquid.series(results, f"sign/{channel}-").items():
        if len(records) > 1:
            style = marks(_COUPLINGS.index(coupling))
            style["markersize"] = 9 - 2 * _COUPLINGS.index(coupling) if coupling < 0.6 else 4
            phases(axes, records, liquid.particles, style, f"$gN_0$ = {coupling}")
    axes.set(xscale="log", xlabel="particles")
    legend(axes, "lower right")


def toward_mean_field(axes: Any, results: Results) -> None:
    """What correlations add to the responses, along the line."""
    records = results["sign/spin-0.4"]
    for index, (name, label) in enumerate(zip(liquid.RESPONSES, "χκ", strict=True)):
        rows = [(r["cutoff"], *liquid.over_mean_field(r, name)) for r in records]
        points(axes, rows, style := marks(index), label)
        theory = [liquid.second_over_mean_field(int(r["name"]), 0.4)[name] for r in records]
        axes.plot([r["cutoff"] for r in records], theory, color=style["color"], linewidth=0.8)
    axes.axhline(1, color=GREY, linewidth=0.5)
    axes.set(xlabel=PLACES["cutoff"][0], ylabel="response over mean-field theory", xlim=(0, 0.36))
    legend(axes, "lower left")


def plateau(axes: Any, results: Results) -> None:
    """The responses of one box against the width of its shell."""
    records = results["cutoff/0.3"]
    found = list(map(liquid.without_step, records))
    labels = {"dm_dh": "χ", "dn_dmu": "κ"}
    for index, (name, label) in enumerate(labels.items()):
        rows = [(r["cutoff"], *own[name]) for r, own in zip(records, found, strict=True)]
        points(axes, rows, marks(index) | LINE, label)
    axes.set(xlabel=PLACES["cutoff"][0], ylabel="over free fermions", xlim=(0, 0.27))
    legend(axes, "center left")


def landau(axes: Any, results: Results) -> None:
    """Landau's parameters beside their second order."""
    records = results["landau/parameters"]
    theory = [perturbation.landau_parameters(liquid.job_of(record)) for record in records]
    labels = ("10 (m*/m − 1)", "10 (Z − 1)", "$F_0^s$", "$F_0^a$")
    for index, (name, label) in enumerate(zip(perturbation.LANDAU, labels, strict=True)):
        origin, scale = (1, 10) if index < 2 else (0, 1)
        kept = having(records, name)
        rows = [(r["coupling"], scale * (r[name][0] - origin), scale * r[name][1]) for r in kept]
        points(axes, rows, style := marks(index), label)
        values = scale * (np.array([origin, *(own[name] for own in theory)]) - origin)
        axes.plot(
            [0, *(r["coupling"] for r in records)], values, color=style["color"], linewidth=0.8
        )
    axes.set(xlabel=PLACES["coupling"][0])
    legend(axes, "upper left")


def screened(axes: Any, results: Results) -> None:
    """The phase against the range, which starts from the contact's."""
    kinds = {"forward": (0.4, "fixed $gN_0$ = 0.4"), "mean": (0.2, "fixed mean force, 0.2")}
    for index, (name, (coupling, label)) in enumerate(kinds.items()):
        (contact,) = (r for r in results[f"sign/shifted-{coupling}"] if r["name"] == "12")
        records = [contact | {"name": "0"}, *results[f"range/{name}"]]
        phases(axes, records, lambda record: float(record["name"]), marks(index), label)
    axes.set_xscale("symlog", linthresh=1)
    axes.set(xlabel="range $p_F R$", xlim=(-0.1, 40))
    legend(axes, "lower right")
