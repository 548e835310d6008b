"""The full theory's limit k_c → ∞, from a scan over the sites of a box of fixed size.

Each lattice is taken to τ → 0 first, since the error of the time step grows with τ·k_c². With a
coupling that is matched at the step, τ·k_c² is held instead.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from hpcfermi.model.job import Job
from hpcfermi.observables.catalogue import SCAN_LABELS, catalogue, in_reading_order
from hpcfermi.scans.fits import fit_powers
from hpcfermi.scans.limits import Limit, extrapolate, limit_warnings
from hpcfermi.scans.points import Curve, Result, curves
from hpcfermi.scans.time_step import SLICES, time_step_limits
from hpcfermi.scans.trends import Findings, entry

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
    if SLICES in results[0].values and not results[0].job.geometry.gas.step_match:
        groups = list(curves(results, SLICES, (), fewest=1))
    held, lattices = dict.fromkeys(key for group in groups for key in group.held), []
    for group in groups:
        finest = min(group.results, key=lambda result: result.job.time_step)
        limits = {limit.name: limit for limit in time_step_limits(group)}
        at_zero = {name: (own.fit["value"], own.fit["error"]) for name, own in limits.items()}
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


def _obstacle(curve: Curve) -> str | None:
    """Why these lattices have no common limit, if so."""
    for result in curve.results:
        if isinstance(form := result.job.geometry.scans.continuum_powers, str):
            return form
    held = curve.results[0].tuned or curve.results[0].job.particles
    if not held and curve.changes(lambda job: job["fermions.mu"]):
        return "mu changes with the lattice; give it, or scan with --density"
    return None


def _place(lattices: Sequence[Result], key: str) -> str:
    return f"{key} = {', '.join(str(own.job[key]) for own in lattices)}"


def _chosen(lattices: list[_Lattice], key: str) -> tuple[list[_Lattice], list[str]]:
    """The most lattices that can share a fit, finest first, and why the others are left out."""
    reasons, families = [], dict[str, list[_Lattice]]()
    if 0 < len(single := [own for own in lattices if own.steps == 1]) < len(lattices):
        reasons.append(f"leaves out {_place(single, key)}, with one time step: add two more")
        lattices = [own for own in lattices if own.steps > 1]
    for own in sorted(lattices, key=lambda own: -own.job.geometry.scans.cutoff):
        families.setdefault(own.job.geometry.scans.continuum_family, []).append(own)
    kind = max(families, key=lambda kind: len(families[kind]))
    if others := [own for own in lattices if own.job.geometry.scans.continuum_family != kind]:
        reasons.append(
            f"leaves out {_place(others, key)}, whose error is another, and uses only the {kind} "
            "ones: scan one kind"
        )
    return families[kind], reasons


def _step_at_cutoff(job: Job) -> float:
    return job.time_step * job.geometry.kinetic_scale


def _doubts(name: str, known: list[_Lattice], key: str) -> Iterator[tuple[str, str]]:
    """What is wrong with the points that a limit rests on."""
    if coarse := [own for own in known if own.job.geometry.scans.is_far_from_continuum]:
        yield (
            "out-of-range",
            f"rests on {_place(coarse, key)}, where the gas reaches the edge of the zone, for "
            "{names}: scan more sites, and leave those out with --exclude",
        )
    if 1 < (needed := known[0].job.geometry.scans.needed_powers) > len(known) - 2:
        yield (
            "too-few-powers",
            "misleads for {names}, as a line does where the edge of the zone bends the curve: scan "
            f"{needed + 2} lattices, or remove field.matching and give time.step_at_cutoff = 4.5",
        )
    if known[0].job.geometry.gas.step_match:
        if Curve({}, list(known)).changes(_step_at_cutoff, _STEP_SPREAD):
            yield (
                "time-step",
                "mixes lattices whose τ·k_c² differs, for {names}: give time.step_at_cutoff in "
                f"place of {SLICES}",
            )
    elif known[0].steps == 1 and known[0].job.on_site_coupling:
        yield (
            "time-step",
            "keeps the error of the time step, which grows with k_c, in {names}: scan three values "
            f"of {SLICES} on each lattice",
        )
    if unsure := [own for own in known if name in own.limits and own.limits[name].doubts]:
        yield (
            "time-step",
            f"rests on a limit τ → 0 that is not reliable, at {_place(unsure, key)}, for "
            "{names}: see its warning",
        )


def _limit(name: str, known: list[_Lattice], key: str) -> Limit:
    """From two lattices or more, the finest first."""
    finest = known[0]
    form = [0, *map(int, finest.job.geometry.scans.continuum_powers)]
    data = Curve({}, list(known)).data(name, lambda job: 1 / job.geometry.scans.cutoff)
    sizes = finest.systematic.get(name, {})
    others = {
        source: sizes[source] for source in ("box", "integral", "truncation") if sizes.get(source)
    }
    doubts, next_point = dict(_doubts(name, known, key)), f"{key} = {finest.job[key] + 2}"
    limit = extrapolate(name, data, [*form, form[-1] + 1], others, doubts, next_point)
    if finest.steps == 1:
        return limit
    # The limit is linear in its points, so the same fit carries their systematic errors along.
    shifts = [
        d | {"value": own.limits[name].shift or 0} for d, own in zip(data, known, strict=True)
    ]
    carried = abs(fit_powers(shifts, limit.fit["powers"])["value"])
    return dataclasses.replace(limit, others={"time_step": carried} | others)


def continuum_limits(results: Sequence[Result]) -> Findings:
    """Each observable of the gas at k_c → ∞."""
    key = results[0].job.geometry.scans.continuum_key
    if key is None or key not in results[0].values:
        return [], []
    entries, warnings, lattices = [], [], _lattices(results)
    names = [name for name, kind in catalogue().items() if kind.has_continuum_limit]
    names = in_reading_order([*names, *SCAN_LABELS])
    if not (found := list(curves(lattices, key, (SLICES,)))) and SLICES in lattices[0].values:
        warnings.append(f"no limit {_SYMBOL}: scan several lattices at one time.step_at_cutoff")
    for curve in found:
        if obstacle := _obstacle(curve):
            warnings.append(curve.about(f"no limit {_SYMBOL}: {obstacle}"))
            continue
        chosen, reasons = _chosen([own for own in lattices if own in curve.results], key)
        doubts = [("", reason) for reason in reasons]
        for name in names:
            known = [own for own in chosen if name in own.known]
            if known and (missing := [own for own in chosen if name not in own.known]):
                text = f"leaves out {_place(missing, key)}, which has no reliable {{names}}"
                doubts.append((name, f"{text}: see the warnings of its points"))
            if len(known) > 1:
                limit = _limit(name, known, key)
                entries.append(entry(name, curve, limit.data, limit.as_json()))
                doubts += [(name, text) for text in limit.doubts.values()]
        warnings += limit_warnings(_SYMBOL, curve, doubts)
    return entries, warnings
