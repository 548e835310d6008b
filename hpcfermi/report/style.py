"""The look that all figures share."""

import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from hpcfermi.scans.fits import Datum
from hpcfermi.support.arrays import Array

# From the palette of Okabe and Ito, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#666666"
COLOUR_MAP = "cividis"
# One more marker than colours, so that the pairs take long to repeat.
_MARKERS = "os^Dv<P"
_PANEL_INCHES = 3.6, 2.7


@dataclass(frozen=True)
class Plot:
    """A figure, the name of its file, and what it shows."""

    name: str
    caption: str
    figure: Figure


def panels(count: int, columns: int = 3, stretch: float = 1.0) -> tuple[Figure, list[Any]]:
    """A figure with so many axes, each `stretch` times the usual size."""
    columns = 2 if count == 4 else min(columns, count)
    rows, (width, height) = math.ceil(count / columns), _PANEL_INCHES
    size = columns * width * stretch, rows * height * stretch
    figure = Figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def marks(series: int) -> dict[str, Any]:
    """The colour and marker of the points of one series."""
    colour, marker = COLOURS[series % len(COLOURS)], _MARKERS[series % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4, "linestyle": "none"}


def draw_data(axes: Any, data: Sequence[Datum], series: int = 0, label: str | None = None) -> None:
    """Points with error bars."""
    x, y, errors = zip(*((d["x"], d["value"], d["error"]) for d in data), strict=True)
    axes.errorbar(x, y, errors, capsize=2, label=label, **marks(series))


def draw_band(
    axes: Any, x: Array, y: Array, spread: Array, series: int = 0, reliable: bool = True
) -> None:
    """A fitted curve, and one standard deviation around it."""
    colour = marks(series)["color"]
    axes.plot(x, y, color=colour, linewidth=1, linestyle="-" if reliable else ":")
    axes.fill_between(x, y - spread, y + spread, color=colour, alpha=0.2, linewidth=0)


def draw_limit(axes: Any, limit: Mapping[str, Any], series: int = 0) -> None:
    """A value with its error, as an open symbol at x = 0."""
    look = marks(series) | {"capsize": 2, "markerfacecolor": "white"}
    axes.errorbar(0, limit["value"], limit["error"], **look)


def add_legend(figure: Figure, columns: int = 4) -> None:
    """One legend under all the panels, if anything in them has a label."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        entries |= dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    if entries:
        longest = max(map(len, entries))
        fitting = max(int(figure.get_figwidth() / (0.6 + 0.08 * longest)), 1)
        options = {"loc": "outside lower center", "ncols": min(columns, fitting), "frameon": False}
        figure.legend(entries.values(), entries.keys(), **options)


def render(figure: Figure, kind: str, dots_per_inch: int) -> bytes:
    """The figure as a PNG or PDF file."""
    stream = io.BytesIO()
    # Journals refuse the default Type 3 fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(stream, format=kind, dpi=dots_per_inch)
    return stream.getvalue()
