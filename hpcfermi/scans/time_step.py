"""The limit τ → 0, from a scan over the number of time slices."""

import math
from collections.abc import Iterator, Sequence

from hpcfermi.model.cautions import fewest_slices
from hpcfermi.scans.limits import Form, Limit, extrapolate, fit_limit, limit_findings
from hpcfermi.scans.points import Analysis, Curve, Result, curves, entry
from hpcfermi.support.findings import Finding, fault, warning

SLICES = "time.slices"
# By the order of the error. A linear term can be small beside the next, and then a line misleads.
_FORMS = {1: Form("step", (1, 2)), 2: Form("step", (2,), rise=2)}


def time_step_limits(curve: Curve) -> Iterator[Limit]:
    """For each fermion observable that is reliable at two points or more of a curve in τ."""
    job = curve.results[0].job
    if job.theory.interaction.step_match:
        return
    fewest, most = fewest_slices(job), max(result.job.time.slices for result in curve.results)
    next_point = f"{SLICES} = {max(math.ceil(1.5 * most), fewest)}"
    for name in curve.names(lambda result: result.physical):
        if len(known := sorted(curve.having(name), key=lambda result: result.job.time_step)) < 2:
            continue
        doubts = []
        if coarse := [str(r.job.time.slices) for r in known if r.job.time.slices < fewest]:
            reason = (
                f"rests on a time step too coarse for its form, at {', '.join(coarse)} slices, for "
                "{names}"
            )
            cure = f"scan {fewest} or more, and leave the others out with "
            cure += "`hpcfermi analyze DIR --exclude time.slices=N`"
            doubts.append(fault("out-of-range", reason, cure))
        data, others = curve.data(name, lambda job: job.time_step), known[0].systematic
        fit = fit_limit(data, _FORMS[job.theory.time_step_order])
        yield extrapolate(name, data, fit, others.get(name, {}), doubts, next_point)


def _gaps(curve: Curve) -> Iterator[tuple[Finding, list[str]]]:
    """Each point that a fit cannot use, with the observable of that fit."""
    for name in curve.names(lambda result: result.physical):
        for result in curve.results:
            if name not in result.known:
                place = f"slices = {result.job.time.slices}"
                reason = f"leaves out {place}, which has no reliable {{names}}"
                yield warning("left-out", reason, "see its warnings"), [name]


def extrapolations(results: Sequence[Result]) -> Analysis:
    """Each observable at τ → 0."""
    entries, findings = [], []
    for curve in curves(results, SLICES, ()):
        limits = list(time_step_limits(curve))
        entries += [entry(limit.name, curve, limit.data, limit.as_json()) for limit in limits]
        doubts = [(doubt, [limit.name]) for limit in limits for doubt in limit.doubts]
        findings += limit_findings("τ → 0", curve, [*doubts, *_gaps(curve)])
        if curve.results[0].job.time.scheme == "forward":
            reason = '"forward" keeps a Zeeman field as τ → 0'
            findings.append(curve.about(warning("forward-limit", reason, 'use "split"')))
    return entries, findings
