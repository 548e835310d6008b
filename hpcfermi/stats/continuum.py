"""The full theory's limit k_c → ∞, from a scan over the sites of a box of fixed size."""

from collections.abc import Sequence

from hpcfermi.observables.catalogue import catalogue
from hpcfermi.stats.fits import fit_powers
from hpcfermi.stats.points import Curve, Result, curves
from hpcfermi.stats.trends import Findings, entry, time_step_fits


def _at_zero_time_step(curve: Curve) -> Result:
    """A curve along time.slices, as one point that holds its limits."""
    fits = ((name, fit) for name, _, fit in time_step_fits(curve) if fit["reliable"])
    known = {name: (fit["value"], fit["error"]) for name, fit in fits}
    return Result(curve.held, curve.results[0].job, known)


def _largest_family(curve: Curve) -> Curve:
    """The most points that can share a fit; of equally many, those that reach furthest."""
    families: dict[str, list[Result]] = {}
    for result in sorted(curve.results, key=lambda result: -result.job.geometry.cutoff):
        families.setdefault(result.job.geometry.continuum_family, []).append(result)
    return Curve(curve.held, max(families.values(), key=len))


def continuum_limits(results: Sequence[Result]) -> Findings:
    """Each observable of the gas at k_c → ∞, after τ → 0 wherever the scan allows that.

    The order matters: the error of the time step grows with τ·k_c².
    """
    entries, warnings, key = [], [], results[0].job.geometry.continuum_key
    limits = [_at_zero_time_step(curve) for curve in curves(results, "time.slices", ())]
    if not (found := list(curves(limits, key, ()))):
        found = list(curves(results, key, ("time.slices",)))
        warnings += [
            f"k_c → ∞ keeps the error of the time step, which grows with {key}: vary time.slices "
            "at each of its values"
        ] * bool(found)
    names = [name for name, kind in catalogue().items() if kind.has_continuum_limit]
    for curve in found:
        forms = [result.job.geometry.continuum_powers() for result in curve.results]
        if reasons := [form for form in forms if isinstance(form, str)]:
            warnings.append(curve.about(f"no limit k_c → ∞: {reasons[0]}"))
            continue
        if curve.changes(lambda job: job["fermions.mu"]):
            warnings.append(curve.about("no limit k_c → ∞: mu changes with the lattice; give it"))
            continue
        poor, family = [], _largest_family(curve)
        if len(family.results) < len(curve.results):
            kind = family.results[0].job.geometry.continuum_family
            warnings.append(
                curve.about(f"k_c → ∞ uses only the {kind} {key}: the others have another error")
            )
        for name in names:
            data = family.data(name, lambda job: 1 / job.geometry.cutoff)
            if len(data) > 1:
                fit = fit_powers(data, [0, *map(int, forms[0])][: len(data)])
                entries.append(entry(name, curve, data, fit))
                poor += [] if fit["reliable"] else [name]
        if poor:
            warnings.append(curve.about(f"k_c → ∞ fits {', '.join(poor)} poorly: use more sites"))
    return entries, warnings
