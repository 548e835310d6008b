"""The limit τ → 0, from a scan over the number of time slices."""

import math
from collections.abc import Iterator, Sequence

from hpcfermi.model.cautions import fewest_slices
from hpcfermi.scans.limits import Limit, extrapolate, limit_warnings
from hpcfermi.scans.points import Curve, Result, curves
from hpcfermi.scans.trends import Findings, entry
from hpcfermi.theory.scheme import time_step_order

SLICES = "time.slices"
# By the order of the error. A linear term can be small beside the next, and then a line misleads.
_POWERS = {1: (0, 1, 2, 3), 2: (0, 2, 4)}


def time_step_limits(curve: Curve) -> Iterator[Limit]:
    """For each fermion observable that is reliable at two points or more of a curve in τ."""
    job = curve.results[0].job
    if job.geometry.gas.step_match:
        return
    fewest, most = fewest_slices(job), max(result.job.time.slices for result in curve.results)
    next_point = f"{SLICES} = {max(math.ceil(1.5 * most), fewest)}"
    for name in curve.names(lambda result: result.physical):
        if len(known := sorted(curve.having(name), key=lambda result: result.job.time_step)) < 2:
            continue
        doubts = {}
        if coarse := [str(r.job.time.slices) for r in known if r.job.time.slices < fewest]:
            doubts["out-of-range"] = (
                f"rests on a time step too coarse for its form, at {', '.join(coarse)} slices, for "
                f"{{names}}: scan {fewest} or more, and leave the others out with --exclude"
            )
        data, others = curve.data(name, lambda job: job.time_step), known[0].systematic
        powers = _POWERS[time_step_order(job)]
        yield extrapolate(name, data, powers, others.get(name, {}), doubts, next_point)


def _gaps(curve: Curve) -> Iterator[tuple[str, str]]:
    """Each observable, with a text for each point that its fit cannot use."""
    for name in curve.names(lambda result: result.physical):
        for result in curve.results:
            if name not in result.known:
                place = f"slices = {result.job.time.slices}"
                yield name, f"leaves out {place}, which has no reliable {{names}}: see its warnings"


def extrapolations(results: Sequence[Result]) -> Findings:
    """Each observable at τ → 0."""
    entries, warnings = [], []
    for curve in curves(results, SLICES, ()):
        limits = list(time_step_limits(curve))
        entries += [entry(limit.name, curve, limit.data, limit.as_json()) for limit in limits]
        doubts = [(limit.name, text) for limit in limits for text in limit.doubts.values()]
        warnings += limit_warnings("τ → 0", curve, [*doubts, *_gaps(curve)])
        if curve.results[0].job.time.scheme == "forward":
            warnings.append(curve.about('"forward" keeps a Zeeman field as τ → 0: use "split"'))
    return entries, warnings
