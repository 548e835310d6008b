"""Draws the figures of docs/findings.md from the files in analysis/results alone.

Usage: python analysis/study/draw.py [DIRECTORY] [--format png|pdf]
"""

import argparse
import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from matplotlib.figure import Figure

from hpcfermi.report.style import COLOURS, GREY, marks, panels, save_small

Point: TypeAlias = dict[str, Any]
Scans: TypeAlias = dict[str, dict[str, Any]]

RESULTS = Path(__file__).parent.parent / "results"
# One spin's density of states per volume, in the study's units p_F = μ = 1.
N0 = 1 / (4 * math.pi)
# The paper's U = 1 on 35² sites of a box of side 2π/0.194, times its m/2π.
PAPER_STRENGTH = (2 * math.pi / 0.194 / 35) ** 2 / (2 * math.pi)
# The coupling at which each channel's other scans are made.
ANCHORS = {"spin": 9.0, "charge": 4.0}
WINDOWS = ("exact", "nearest", "disc")
AXES: dict[str, tuple[str, Callable[[Point], float]]] = {
    "coupling": ("coupling $gN_0$", lambda p: p["contact_coupling"] * N0),
    "temperature": ("temperature $T/μ$", lambda p: p["temperature"]),
    "cutoff": ("cutoff $Λ/p_F$", lambda p: p["n_radial"] * p["spacing"]),
    "volume": ("volume $V p_F^2$", lambda p: (2 * math.pi / p["spacing"]) ** 2),
}


def read_results(directory: Path) -> Scans:
    """Every scan of the study, by name."""
    files = [json.loads(path.read_text("utf-8")) for path in sorted(directory.glob("[a-e].json"))]
    return {name: scan for file in files for name, scan in file.items()}


def having(points: Sequence[Point], key: str, value: Any) -> list[Point]:
    """The points with one value of a key."""
    return [point for point in points if point[key] == value]


def curve(
    axes: Any, points: Sequence[Point], along: str, name: str, series: int, label: str
) -> None:
    """An estimate with its errors. Unreliable values are hollow and off the line."""
    title, place = AXES[along]
    ordered, style = sorted(points, key=place), marks(series)
    solid = [(place(p), p[name]["value"], p[name]["error"]) for p in ordered if p[name]["reliable"]]
    if solid:
        line = style | {"linestyle": "-", "linewidth": 0.8}
        axes.errorbar(*zip(*solid, strict=True), capsize=2, label=label, **line)
    if hollow := [(place(p), p[name]["value"]) for p in ordered if not p[name]["reliable"]]:
        axes.plot(*zip(*hollow, strict=True), markerfacecolor="none", alpha=0.6, **style)
    axes.set_xlabel(title)


def finish(axes: Any, label: str, corner: tuple[float, float] = (0.02, 0.2)) -> None:
    """The axis of a quantity between 0 and 1, and a legend with its lower left at `corner`."""
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(ylabel=label, ylim=(-0.27, 1.08))
    axes.legend(loc=corner, fontsize=8, frameon=False, handlelength=1.2, labelspacing=0.3)


def logarithmic(axes: Any, ticks: Sequence[float]) -> None:
    """A logarithmic x axis with plain labels."""
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])


def history(axes: Any, scans: Scans) -> None:
    """The field's mean after a cold start, against that of the thermalized runs."""
    values = [1.0, *scans["a-slice"]["points"][0]["history"]]
    axes.plot(values, label="forward, cold, slice update", **marks(0) | {"linestyle": "-"})
    for series, scheme in enumerate(("forward", "split"), 1):
        hot = having(scans[f"a-{scheme}"]["points"], "start", "hot")[0]["field_mean"]["value"]
        axes.axhline(hot, color=COLOURS[series], linestyle="--", label=f"{scheme}, hot: mean")
    axes.set(xlabel="sweep", ylabel="field mean ⟨σ⟩")
    axes.legend(fontsize=8, frameon=False)


def bounds(axes: Any, scans: Scans) -> None:
    """The upper bounds on the rate of negative signs."""
    runs = [(s, p) for s in ("forward", "split") for p in scans[f"a-{s}"]["points"]]
    names = [f"{scheme}\n{point['start']}" for scheme, point in runs]
    bars = axes.bar(names, [100 * p["negative_rate_below"] for _, p in runs], color=COLOURS[0])
    counts = [f"{p['negative_signs']} of {p['measurements']}" for _, p in runs]
    axes.bar_label(bars, counts, fontsize=8)
    axes.set_ylabel("negative signs:\n95% upper bound (%)")
    axes.margins(y=0.15)


def onset(axes: Any, scans: Scans, along: str) -> None:
    """The average phase in both channels along one parameter."""
    for series, (channel, anchor) in enumerate(ANCHORS.items()):
        points = scans[f"b-{channel}-{along}"]["points"]
        if along in ("temperature", "volume"):
            by_coupling = scans[f"b-{channel}-coupling"]["points"]
            points = points + having(by_coupling, "contact_coupling", anchor)
        label = channel if along == "coupling" else f"{channel}, $gN_0$ = {anchor * N0:.2f}"
        curve(axes, points, along, "average_phase", series, label)
    if along == "coupling":
        axes.axvline(PAPER_STRENGTH, color=GREY, linestyle=":")
        axes.text(PAPER_STRENGTH + 0.01, -0.2, "the paper's coupling", color=GREY, fontsize=8)
        halved = scans["b-spin-step-onset"]["points"] + scans["b-spin-step"]["points"]
        curve(axes, halved, along, "average_phase", 2, "spin, τ/2")
        curve(axes, scans["b-spin-window"]["points"], along, "average_phase", 3, "spin, nearest")
    finish(axes, "average phase", ({"coupling": 0.12, "temperature": 0.4}.get(along, 0.02), 0.22))


def overlap(axes: Any, scans: Scans) -> None:
    """The share of samples that count, for each positive weight."""
    points = scans["c-charge"]["points"]
    kinds = dict.fromkeys((point["vertex"], point["weight"]) for point in points)
    for series, (vertex, weight) in enumerate(kinds):
        chosen = having(having(points, "vertex", vertex), "weight", weight)
        label = weight if vertex == "full" else vertex
        curve(axes, chosen, "coupling", "effective_fraction", series, label)
    logarithmic(axes, (0.02, 0.05, 0.1, 0.2, 0.5))
    finish(axes, "share of samples that count")


def symmetrized_error(axes: Any, scans: Scans, name: str) -> None:
    """What symmetrizing does to log|det|, as the shell gets thinner."""
    for series, steps in enumerate((1, 2)):
        points = having(scans["c-cutoff"]["points"], "n_radial", steps)
        curve(axes, points, "cutoff", name, series, f"Λ = {steps} δp")
    label, top = (
        ("spread of log|R|", None) if name == "spread" else ("relative error of log|det|", 1)
    )
    axes.set(ylabel=label, xlim=(0, None), ylim=(0, top))
    axes.legend(loc="lower right", fontsize=8, frameon=False)


def theories(axes: Any, scans: Scans, channel: str, name: str = "average_phase") -> None:
    """The effective theory against the two forms of the full theory."""
    sources = {
        "effective": f"b-{channel}-coupling",
        "full, quadratic": f"d-quadratic-{channel}",
        "full, cubic": f"d-cubic-{channel}",
    }
    if channel == "spin":
        sources["effective, nearest"] = "b-spin-window"
    for series, (label, scan) in enumerate(sources.items()):
        curve(axes, scans[scan]["points"], "coupling", name, series, label)
    if channel == "charge":
        logarithmic(axes, (0.003, 0.01, 0.03, 0.1, 0.3))
    crowded = channel == "charge" and name == "average_phase"
    finish(axes, "average phase", (0.42, 0.48) if crowded else (0.02, 0.22))


def response(axes: Any, scans: Scans, name: str) -> None:
    """A response against Λ for each window. Dashes are the free gas."""
    interacting = "e-charge" if name == "spin_susceptibility_per_volume" else "e-cutoff"
    for series, window in enumerate(WINDOWS):
        for scan in (interacting, "e-free"):
            entries = having(scans[scan]["plateaus"], "observable", name)
            points = having(entries, "held", {"field.window": window})[0]["points"]
            x, y, errors = ([p[key] for p in points] for key in ("x", "value", "error"))
            y, errors = ([value / (2 * N0) for value in values] for values in (y, errors))
            if scan == "e-free":
                axes.plot(x, y, "--", color=COLOURS[series], linewidth=0.8)
            else:
                line = marks(series) | {"linestyle": "-", "linewidth": 0.8}
                axes.errorbar(x, y, errors, capsize=2, label=window, **line)
    axes.plot([], [], "--", color=GREY, linewidth=0.8, label="g = 0")
    label = name.removesuffix("_per_volume").replace("_", " ").replace("response", "response at δp")
    axes.set(xlabel=AXES["cutoff"][0], ylabel=f"{label} / $2N_0$")


def question_a(scans: Scans) -> Figure:
    """The paper's run."""
    figure, (left, right) = panels(2)
    history(left, scans)
    bounds(right, scans)
    return figure


def question_b(scans: Scans) -> Figure:
    """The onset of the sign problem."""
    figure, axes = panels(4)
    for one, along in zip(axes, AXES, strict=True):
        onset(one, scans, along)
    return figure


def question_c(scans: Scans) -> Figure:
    """The positive weights."""
    figure, (left, middle, right) = panels(3)
    overlap(left, scans)
    symmetrized_error(middle, scans, "spread")
    symmetrized_error(right, scans, "relative_spread")
    return figure


def question_d(scans: Scans) -> Figure:
    """The effective and the full theory."""
    figure, (left, middle, right) = panels(3)
    theories(left, scans, "spin")
    theories(middle, scans, "charge")
    theories(right, scans, "charge", "centred_phase")
    titles = "spin channel", "charge channel", "charge, mean density taken out"
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set_title(title, fontsize=10)
    return figure


def question_e(scans: Scans) -> Figure:
    """The responses."""
    figure, axes = panels(4)
    static = "compressibility_per_volume", "spin_susceptibility_per_volume"
    for one, name in zip(axes, (*static, "density_response", "spin_response"), strict=True):
        response(one, scans, name)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def summary(scans: Scans) -> Figure:
    """One panel for each answer."""
    figure, axes = panels(6, stretch=1.1)
    onset(axes[0], scans, "coupling")
    theories(axes[1], scans, "charge")
    theories(axes[2], scans, "spin")
    overlap(axes[3], scans)
    symmetrized_error(axes[4], scans, "relative_spread")
    response(axes[5], scans, "spin_susceptibility_per_volume")
    axes[5].legend(loc=(0.3, 0.25), fontsize=8, frameon=False, ncols=2)
    titles = (
        "Is the sign problem mild?\nAt the paper's coupling, yes",
        "Milder than the full theory's?\nCharge channel: yes, mostly a mean-field effect",
        "Milder than the full theory's?\nSpin channel: not on this lattice",
        "Which positive weight is best?\nThe modulus of the determinant",
        "Is symmetrizing exact as Λ/$p_F$ → 0?\nNo, its error stays",
        "Is the response independent of Λ?\nAt k = 0, to 1% from Λ = 0.3 to 0.45 $p_F$",
    )
    for one, title in zip(axes, titles, strict=True):
        one.set_title(title, fontsize=10)
    return figure


FIGURES = {
    "main": summary,
    "a": question_a,
    "b": question_b,
    "c": question_c,
    "d": question_d,
    "e": question_e,
}


def write_figures(directory: Path, kind: str) -> None:
    """Write each figure as study-NAME."""
    directory.mkdir(parents=True, exist_ok=True)
    scans = read_results(RESULTS)
    for name, draw in FIGURES.items():
        save_small(draw(scans), directory / f"study-{name}.{kind}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Redraw the figures of the study.")
    default = Path(__file__).parents[2] / "docs" / "figures"
    parser.add_argument("directory", nargs="?", type=Path, default=default)
    parser.add_argument("--format", choices=["png", "pdf"], default="png")
    arguments = parser.parse_args()
    write_figures(arguments.directory, arguments.format)
