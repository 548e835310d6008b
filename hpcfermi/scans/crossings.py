"""The critical temperature, from a scan over the temperature in boxes of one density.

At T_c the number of pairs at rest grows with the side L of the box as L^(2 − η). So the condensate
fraction times N^((d − 2 + η)/d) is the same in every box there, and the curves of two boxes cross.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcfermi.scans.fits import Datum, fit_powers
from hpcfermi.scans.points import Analysis, Curve, Result, curves, describe, entry, warm
from hpcfermi.support.findings import warning

SCALED = "scaled_condensate"
# That of the XY model in three dimensions, and of Kosterlitz and Thouless in two.
_ETA = {3: 0.038, 2: 0.25}
_BOX_KEYS = ("ensemble.particles", "fermions.sites", "fermions.spacing", "run.")


def _particles(result: Result) -> float:
    return result.known["density"][0] * result.job.theory.volume


def _data(curve: Curve) -> list[Datum]:
    """The scaled fraction by rising T/T_F, or on a Hubbard lattice by T."""
    data = []
    for result in curve.results:
        dim, (value, error) = result.job.theory.dim, result.known["condensate_fraction"]
        scale = _particles(result) ** ((dim - 2 + _ETA[dim]) / dim)
        x = result.known.get("t_over_t_fermi", [result.job.time.temperature])[0]
        data.append(Datum(x=x, value=scale * value, error=scale * error))
    return sorted(data, key=lambda datum: datum["x"])


def crossing(small: Sequence[Datum], large: Sequence[Datum]) -> dict[str, Any] | None:
    """Where the larger box's curve falls below the smaller one's, by a line through the gaps."""
    x, values, errors = np.transpose([(d["x"], d["value"], d["error"]) for d in small])
    gaps = [
        Datum(
            x=own["x"],
            value=own["value"] - float(np.interp(own["x"], x, values)),
            error=float(np.hypot(own["error"], np.interp(own["x"], x, errors))),
        )
        for own in large
        if x[0] * (1 - 1e-6) <= own["x"] <= x[-1] * (1 + 1e-6)
    ]
    signs = (i for i, (a, b) in enumerate(itertools.pairwise(gaps)) if a["value"] > 0 >= b["value"])
    if (place := next(signs, None)) is None:
        return None
    near = gaps[max(place - 1, 0) : place + 3]
    slope = fit_powers(near, [0, 1], 1)
    # A slope that may be 0 leaves the crossing anywhere.
    if not slope["value"] < -3 * slope["error"]:
        return None
    root = -slope["coefficients"][0] / slope["value"]
    error = fit_powers([d | {"x": d["x"] - root} for d in near], [0, 1])["error"]
    quality = {key: slope[key] for key in ("reliable", "chi2", "dof", "p_value")}
    return {"value": root, "error": error / -slope["value"]} | quality


def condensate_crossings(results: Sequence[Result]) -> Analysis:
    """Each box's curve. Its fit is the crossing with the next smaller box, if they have one."""
    entries, findings, families = [], [], dict[str, list[Curve]]()
    usable = [
        own
        for own in results
        if {"condensate_fraction", "density"} <= own.known.keys()
        and own.job.theory.attractive
        and own.job.theory.dim in _ETA
    ]
    for curve in curves(warm(usable), "time.temperature", ("time.slices",)):
        others = {k: v for k, v in curve.held.items() if not k.startswith(_BOX_KEYS)}
        families.setdefault(describe(others), []).append(curve)
    for boxes in families.values():
        boxes.sort(key=lambda curve: _particles(curve.results[0]))
        volumes = [curve.results[0].job.theory.volume for curve in boxes]
        if len({f"{volume:.6g}" for volume in volumes}) < max(len(boxes), 2):
            continue
        entries.append(entry(SCALED, boxes[0], _data(boxes[0]), None))
        for small, large in itertools.pairwise(boxes):
            fit = crossing(_data(small), _data(large))
            entries.append(entry(SCALED, large, _data(large), fit))
            if not fit:
                text = "the scaled condensate does not clearly cross that of the next smaller box"
                cure = "scan other temperatures, or raise run.sweeps"
                findings.append(large.about(warning("no-crossing", text, cure, [SCALED])))
    return entries, findings
