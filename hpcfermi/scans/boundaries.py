"""The mean over a box's boundary conditions, from a scan over its antiperiodic axes.

With j of d axes antiperiodic, the weights C(d, j)/2^d give free fermions a box twice as wide. That
removes most of the effect of its few levels, and the spread over j shows how large it was.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcfermi.observables.catalogue import catalogue
from hpcfermi.scans.fits import Datum
from hpcfermi.scans.points import Analysis, Curve, Result, curves, entry
from hpcfermi.stats.systematics import as_json
from hpcfermi.support.findings import warning

AXES = "fermions.antiperiodic_axes"


def _mean(curve: Curve, weights: Sequence[float]) -> Result:
    first, known, systematic = curve.results[0], {}, {}
    # A shell's modes change with j, and so does what is counted per mode.
    alike = not curve.changes(lambda job: job.theory.modes)
    for name in curve.names(lambda result: result.physical):
        kind = catalogue().get(name)
        comparable = alike or (kind and (kind.has_continuum_limit or kind.in_gas_units))
        if comparable and len(curve.having(name)) == len(weights):
            values, errors = np.transpose([result.known[name] for result in curve.results])
            known[name] = float(values @ weights), math.hypot(*errors * weights)
            spread = math.sqrt((values - known[name][0]) ** 2 @ weights)
            systematic[name] = first.systematic.get(name, {}) | {"box": spread}
    joint = {
        name: sum(w * result.joint[name] for w, result in zip(weights, curve.results, strict=True))
        for name in first.joint.keys() & known.keys()
    }
    values = {key: value for key, value in first.values.items() if key in curve.held}
    merged = replace(first, values=values, known=known, physical=tuple(known), joint=joint)
    return replace(merged, systematic=systematic, density=known.get("density", [None])[0])


def boundary_means(results: Sequence[Result]) -> tuple[Sequence[Result], Analysis]:
    """The points that further fits should use, which are the means where there are any."""
    means, entries, findings = [], [], []
    for curve in curves(results, AXES, ()):
        dim = curve.results[0].job.theory.dim
        if len(curve.results) <= dim:
            cure = f"scan {AXES} from 0 to {dim}"
            findings.append(curve.about(warning("no-mean", "no mean over the boundaries", cure)))
            continue
        curve.results.sort(key=lambda result: result.job[AXES])
        means.append(mean := _mean(curve, [math.comb(dim, j) / 2**dim for j in range(dim + 1)]))
        for name, (value, error) in mean.known.items():
            fit = {"value": value, "error": error, "reliable": True}
            fit |= as_json(mean.systematic[name])
            data: list[Datum] = curve.data(name, lambda job: job[AXES])
            entries.append(entry(name, curve, data, fit))
        if lost := [n for n in curve.names(lambda r: r.physical) if len(curve.having(n)) <= dim]:
            reason = f"no mean over the boundaries of {', '.join(lost)}"
            findings.append(
                curve.about(warning("no-mean", reason, "see its points' warnings", lost))
            )
    return means or results, (entries, findings)
