"""The full theory's limit k_c → ∞, from a scan over the sites of a box of fixed size.

Each lattice is taken to τ → 0 first, since the error of the time step grows with τ·k_c². With a
coupling that is matched at the step, τ·k_c² is held instead.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcfermi.model.job import Job
from hpcfermi.observables.catalogue import SCAN_LABELS, catalogue, in_reading_order
from hpcfermi.scans.limits import Form, Limit, extrapolate, fit_limit, limit_findings
from hpcfermi.scans.points import Analysis, Curve, Result, curves, entry
from hpcfermi.scans.time_step import SLICES, time_step_limits
from hpcfermi.stats.constrained import NOISE, Term
from hpcfermi.support.findings import Finding, fault, warning

_SYMBOL = "k_c → ∞"
# A whole number of slices keeps τ·k_c² no more constant than this.
_STEP_SPREAD = 0.15


@dataclass(frozen=True)
class _Lattice(Result):
    """All the points on one lattice, as one: at τ → 0 if there are several time steps."""

    steps: int = 1
    limits: dict[str, Limit] = field(default_factory=dict)


def _lattices(results: Sequence[Result]) -> list[_Lattice]:
    groups = [Curve(result.values, [result]) for result in results]
    if SLICES in results[0].values and not results[0].job.theory.interaction.step_match:
        groups = list(curves(results, SLICES, (), fewest=1))
    held, lattices = dict.fromkeys(key for group in groups for key in group.held), []
    for group in groups:
        finest = min(group.results, key=lambda result: result.job.time_step)
        limits = {limit.name: limit for limit in time_step_limits(group)}
        at_zero = {
            name: (own.fit["value"], own.fit["budget"][NOISE]) for name, own in limits.items()
        }
        known, steps = at_zero if len(group.results) > 1 else finest.known, len(group.results)
        values = {key: finest.values[key] for key in held}
        systematic = {name: own.others for name, own in limits.items()} or finest.systematic
        lattices.append(
            _Lattice(
                values,
                finest.job,
                known,
                systematic=systematic,
                tuned=finest.tuned,
                steps=steps,
                limits=limits,
            )
        )
    return lattices


def _obstacle(curve: Curve) -> Finding | None:
    """Why these lattices have no common limit, if so."""
    for result in curve.results:
        if isinstance(form := result.job.geometry.scans.continuum_powers, str):
            return warning("no-limit", f"no limit {_SYMBOL}: {form}")
    held = curve.results[0].tuned or curve.results[0].job.theory.particles
    if not held and curve.changes(lambda job: job["fermions.mu"]):
        reason = f"no limit {_SYMBOL}: mu changes with the lattice"
        return warning("no-limit", reason, "give it, or scan with --density", link="; ")
    return None


def _place(lattices: Sequence[Result], key: str) -> str:
    return f"{key} = {', '.join(str(own.job[key]) for own in lattices)}"


def _chosen(lattices: list[_Lattice], key: str) -> tuple[list[_Lattice], list[Finding]]:
    """The most lattices that can share a fit, finest first, and why the others are left out."""
    reasons, families = [], dict[str, list[_Lattice]]()
    if 0 < len(single := [own for own in lattices if own.steps == 1]) < len(lattices):
        reason = f"leaves out {_place(single, key)}, with one time step"
        reasons.append(warning("left-out", reason, "add two more"))
        lattices = [own for own in lattices if own.steps > 1]
    for own in sorted(lattices, key=lambda own: -own.job.geometry.scans.cutoff):
        families.setdefault(own.job.geometry.scans.continuum_family, []).append(own)
    kind = max(families, key=lambda kind: len(families[kind]))
    if others := [own for own in lattices if own.job.geometry.scans.continuum_family != kind]:
        reason = (
            f"leaves out {_place(others, key)}, whose error is another, and uses only the {kind} "
            "ones"
        )
        reasons.append(warning("left-out", reason, "scan one kind"))
    return families[kind], reasons


def _step_at_cutoff(job: Job) -> float:
    return job.time_step * job.geometry.kinetic_scale


def _doubts(name: str, known: list[_Lattice], key: str) -> Iterator[Finding]:
    """What is wrong with the points that a limit rests on."""
    if coarse := [own for own in known if own.job.geometry.scans.is_far_from_continuum]:
        yield fault(
            "out-of-range",
            f"rests on {_place(coarse, key)}, where the gas reaches the edge of the zone, for "
            "{names}",
            "scan more sites, and leave those out with `hpcfermi analyze DIR --exclude`",
        )
    if 1 < (needed := known[0].job.geometry.scans.needed_powers) > len(known) - 2:
        yield fault(
            "too-few-powers",
            "misleads for {names}, as a line does where the edge of the zone bends the curve",
            f"scan {needed + 2} lattices, or remove field.matching and give "
            "time.step_at_cutoff = 4.5",
        )
    if known[0].job.theory.interaction.step_match:
        if Curve({}, list(known)).changes(_step_at_cutoff, _STEP_SPREAD):
            yield fault(
                "time-step",
                "mixes lattices whose τ·k_c² differs, for {names}",
                f"give time.step_at_cutoff in place of {SLICES}",
            )
    elif known[0].steps == 1 and known[0].job.theory.on_site_coupling:
        yield fault(
            "time-step",
            "keeps the error of the time step, which grows with k_c, in {names}",
            f"scan three values of {SLICES} on each lattice",
        )
    if unsure := [own for own in known if name in own.limits and own.limits[name].doubts]:
        yield fault(
            "time-step",
            f"rests on a limit τ → 0 that is not reliable, at {_place(unsure, key)}, for {{names}}",
            "see its warning",
        )


def _limit(name: str, known: list[_Lattice], key: str) -> Limit:
    """From two lattices or more, the finest first."""
    finest = known[0]
    form = Form("lattice", list(map(int, finest.job.geometry.scans.continuum_powers)))
    data = Curve({}, list(known)).data(name, lambda job: 1 / job.geometry.scans.cutoff)
    sizes = finest.systematic.get(name, {})
    others = {
        source: sizes[source] for source in ("box", "integral", "truncation") if sizes.get(source)
    }
    doubts, next_point = _doubts(name, known, key), f"{key} = {finest.job[key] + 2}"
    # What the limits τ → 0 have left is alike on all lattices.
    steps = [own.limits[name].fit["budget"]["step"] for own in known if own.steps > 1]
    fit = fit_limit(data, form, [Term("step", np.array(steps))] if steps else [])
    density = finest.known.get("density", (None,))[0]
    if (scale := finest.job.geometry.scales(density).get("k_fermi")) and density:
        fit["k_fermi"] = scale.value
    return extrapolate(name, data, fit, others, doubts, next_point)


def continuum_limits(results: Sequence[Result]) -> Analysis:
    """Each observable of the gas at k_c → ∞."""
    key = results[0].job.geometry.scans.continuum_key
    if key is None or key not in results[0].values:
        return [], []
    entries, findings, lattices = [], [], _lattices(results)
    names = [name for name, kind in catalogue().items() if kind.has_continuum_limit]
    names = in_reading_order([*names, *SCAN_LABELS])
    if not (found := list(curves(lattices, key, (SLICES,)))) and SLICES in lattices[0].values:
        cure = "scan several lattices at one time.step_at_cutoff"
        findings.append(warning("no-limit", f"no limit {_SYMBOL}", cure))
    for curve in found:
        if obstacle := _obstacle(curve):
            findings.append(curve.about(obstacle))
            continue
        chosen, reasons = _chosen([own for own in lattices if own in curve.results], key)
        doubts = [(reason, list[str]()) for reason in reasons]
        for name in names:
            known = [own for own in chosen if name in own.known]
            if known and (missing := [own for own in chosen if name not in own.known]):
                text = f"leaves out {_place(missing, key)}, which has no reliable {{names}}"
                doubts.append((warning("left-out", text, "see the warnings of its points"), [name]))
            if len(known) > 1:
                limit = _limit(name, known, key)
                entries.append(entry(name, curve, limit.data, limit.as_json()))
                doubts += [(doubt, [name]) for doubt in limit.doubts]
        findings += limit_findings(_SYMBOL, curve, doubts)
    return entries, findings
