"""Eigenvalues in the complex plane, with the partners of each exact relation joined."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.spatial
from matplotlib.collections import LineCollection

from hpcfermi.report.style import COLOURS, GREY, Plot, add_legend, panels
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import PAIRING_TOLERANCE, Symmetry

_MAX_SHOWN = 4
# For the relations that pair eigenvalues, in their order.
_LINES = (GREY, "solid"), (COLOURS[2], "dashed"), (COLOURS[3], "dotted")
_PAIRING = [symmetry for symmetry in Symmetry if symmetry.partner_sign]


def spectrum_plots(
    stored: Sequence[Mapping[str, Any]], audit: Mapping[str, Any] | None
) -> Iterator[Plot]:
    """The last stored spectra, or else the audit's."""
    if stored:
        shown = stored[-_MAX_SHOWN:]
        caption = f"The eigenvalues nearest 0, on {len(shown)} of {len(stored)} stored field(s)."
    elif audit and audit.get("spectrum"):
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
    found = {}
    for symmetry in _PAIRING:
        if spectrum["pairing"]["relations"][symmetry.key]["holds"]:
            cases = [(up, down)] if symmetry.across_species else [(up, up), (down, down)]
            flip = np.array([1, -1]) * (symmetry.partner_sign or 1)
            found[symmetry.key] = np.concatenate([_joined(*case, flip) for case in cases])
    return found


def _joined(own: Array, other: Array, flip: Array) -> Array:
    """The pairs of a point of `own` and its image under `flip`, if that is among `other`."""
    distances, nearest = scipy.spatial.KDTree(other).query(own * flip)
    found = distances < PAIRING_TOLERANCE * np.maximum(np.hypot(*own.T), 1)
    if own is other:
        # Each pair turns up from both ends.
        found &= own @ (1 - flip) > PAIRING_TOLERANCE
    return np.stack([own[found], other[nearest[found]]], axis=1)


def _draw(axes: Any, spectrum: Mapping[str, Any]) -> None:
    joined = partners(spectrum)
    for symmetry, (colour, style) in zip(_PAIRING, itertools.cycle(_LINES)):
        if len(pairs := joined.get(symmetry.key, np.empty(0))):
            look: dict[str, Any] = {"colors": colour, "linestyles": style, "linewidths": 0.8}
            axes.add_collection(LineCollection(list(pairs), label=symmetry.formula, **look))
    up, down = (np.array(spectrum[species]).T for species in ("up", "down"))
    axes.plot(*up, "o", color=COLOURS[0], markerfacecolor="none", markersize=7, label="spin ↑")
    axes.plot(*down, "x", color=COLOURS[1], markersize=4.5, label="spin ↓")
    axes.set(xlabel="Re $z$", ylabel="Im $z$")
    axes.locator_params(nbins=5)
    if "chain" in spectrum:
        axes.set_title(f"chain {spectrum['chain']}, sweep {spectrum['sweep']}")
