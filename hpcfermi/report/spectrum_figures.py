"""Eigenvalues in the complex plane, with the partners of each exact relation joined."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.spatial
from matplotlib.collections import LineCollection

from hpcfermi.arrays import Array
from hpcfermi.engines.pairing import RELATIONS, TOLERANCE
from hpcfermi.report.style import COLOURS, GREY, Plot, add_legend, panels

_MAX_SHOWN = 4
_LINES = {
    "conjugate_pairs": {"colors": GREY, "linestyles": "solid"},
    "conjugate_species": {"colors": COLOURS[2], "linestyles": "dashed"},
    "reflected_pairs": {"colors": COLOURS[3], "linestyles": "dotted"},
}


def spectrum_plots(
    stored: Sequence[Mapping[str, Any]], audit: Mapping[str, Any] | None
) -> Iterator[Plot]:
    """The last stored spectra, or else the audit's."""
    if stored:
        shown = stored[-_MAX_SHOWN:]
        caption = f"The eigenvalues nearest 0, on {len(shown)} of {len(stored)} stored field(s)."
    elif audit and "spectrum" in audit:
        shown = [audit["spectrum"]]
        caption = (
            "The audit's few eigenvalues, near the lowest Matsubara frequency above the real axis. "
            "Their conjugates are not stored: `hpcfermi spectrum DIR` adds those nearest 0."
        )
    else:
        return
    figure, grid = panels(len(shown), columns=2, stretch=1.4)
    for axes, spectrum in zip(grid, shown, strict=True):
        _draw(axes, spectrum)
    add_legend(figure)
    yield Plot("spectrum", f"{caption} Lines join the partners of a relation that holds.", figure)


def partners(spectrum: Mapping[str, Any]) -> dict[str, Array]:
    """For each relation that holds, the pairs of points [Re z, Im z] that are both in the list."""
    up, down = (np.array(spectrum[species]) for species in ("up", "down"))
    maps = {
        "conjugate_pairs": [(up, up, [1, -1]), (down, down, [1, -1])],
        "conjugate_species": [(up, down, [1, -1])],
        "reflected_pairs": [(up, up, [-1, 1]), (down, down, [-1, 1])],
    }
    return {
        name: np.concatenate([_joined(own, other, np.array(flip)) for own, other, flip in cases])
        for name, cases in maps.items()
        if spectrum["pairing"]["relations"][name]["holds"]
    }


def _joined(own: Array, other: Array, flip: Array) -> Array:
    distances, nearest = scipy.spatial.KDTree(other).query(own * flip)
    found = distances < TOLERANCE * np.maximum(np.hypot(*own.T), 1)
    if own is other:
        # Each pair turns up from both ends.
        found &= own @ (1 - flip) > TOLERANCE
    return np.stack([own[found], other[nearest[found]]], axis=1)


def _draw(axes: Any, spectrum: Mapping[str, Any]) -> None:
    for name, pairs in partners(spectrum).items():
        if len(pairs):
            lines = LineCollection(list(pairs), linewidths=0.8, label=RELATIONS[name])
            lines.set(**_LINES[name])
            axes.add_collection(lines)
    up, down = (np.array(spectrum[species]).T for species in ("up", "down"))
    axes.plot(*up, "o", color=COLOURS[0], markerfacecolor="none", markersize=7, label="spin ↑")
    axes.plot(*down, "x", color=COLOURS[1], markersize=4.5, label="spin ↓")
    axes.set(xlabel="Re $z$", ylabel="Im $z$")
    axes.locator_params(nbins=5)
    if "chain" in spectrum:
        axes.set_title(f"chain {spectrum['chain']}, sweep {spectrum['sweep']}")
