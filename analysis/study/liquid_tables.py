"""The tables of the thin shell, for tables.py to print."""

from . import liquid, liquid_plan, perturbation
from .perturbation import LANDAU
from .results import Record, Results, having, propagate
from .words import Table, phase_of, written


def _sign(record: Record) -> str:
    if "negative_signs" not in record:
        return phase_of(record)
    count = f"{record['negative_signs']} of {record['measurements']}"
    return f"{phase_of(record)}; {count}, {record['independent']:.0f} independent"


def signs(results: Results) -> Table:
    """The sign or the phase along the line, and the responses over the free ones."""
    yield "series", "particles", "T", "modes × slices", "ladder", "sign", "χ", "κ", "minutes"
    for name, records in results.items():
        dim = 3 if name.startswith("sphere/") else 2
        for r in records if name.startswith(("sign/", "sphere/")) else ():
            size = f"{liquid.particles(r, dim):.0f}", f"{r['temperature']:.3f}"
            ladder = perturbation.ladder_strength(liquid.job_of(r, dim))
            responses = (written(liquid.over_free(r, n)) for n in liquid.RESPONSES)
            work = f"{r['modes']} × {r['slices']}", f"{ladder:.2f}"
            yield name, *size, *work, _sign(r), *responses, f"{r['seconds'] / 60:.1f}"


def no_step(results: Results) -> Table:
    """905 particles as τ → 0: by a line, and by Hartree's correction of the coarsest step."""
    yield "series", "phase", "χ", "κ", "corrected χ", "corrected κ"
    for name in (name.removeprefix("sign/fine-") for name in results if "sign/fine-" in name):
        records = liquid.time_steps(results, name)
        scales = dict.fromkeys(liquid.RESPONSES, 1 / records[0]["free_response"])
        limits = [
            written(liquid.at_no_step(records, n), scale) if len(having(records, n)) > 1 else ""
            for n, scale in ({"average_phase": 1.0} | scales).items()
        ]
        corrected = liquid.without_step(records[0])
        yield name, *limits, *(written(corrected.get(n)) for n in liquid.RESPONSES)


def full_cost(results: Results) -> Table:
    """What the full theory would take in the boxes of the line, as the planner predicts it."""
    yield "p_F/δp", "modes", "slices", "a sweep over the shell's"
    for steps in (12, 40):
        job, ratio = liquid.full_theory(steps)
        yield steps, job.theory.modes, job.time.slices, f"{ratio:.0f}"


def mean_field(results: Results) -> Table:
    """The responses over Hartree's along the line at gN₀ = 0.4, and the same at second order."""
    yield "Λ/p_F", "χ", "κ", "second order: χ", "κ"
    for r in results["sign/spin-0.4"]:
        theory = liquid.second_over_mean_field(int(r["name"]), 0.4).values()
        found = (written(liquid.over_mean_field(r, name)) for name in liquid.RESPONSES)
        yield f"{r['cutoff']:.3f}", *found, *(f"{value:.4f}" for value in theory)


def plateau(results: Results) -> Table:
    """One box and temperature, with Hartree's correction of the time step in χ and κ."""
    yield "Λ/p_F", "v_F Λ/T", "χ", "κ", "gN₀ for the widest shell's χ", *LANDAU
    records = results["cutoff/0.3"]
    widest = liquid.without_step(records[-1])["dm_dh"]
    for r in records:
        place = f"{r['cutoff']:.3f}", f"{2 * r['cutoff'] / r['temperature']:.2f}"
        own = liquid.without_step(r)
        # 1 − 1/χ is nearly in proportion to the coupling.
        matched = propagate(lambda v: 0.3 * (1 - 1 / v[0]) / (1 - 1 / v[1]), [widest, own["dm_dh"]])
        cells = [*own.values(), matched, *map(r.get, LANDAU)]
        yield *place, *map(written, cells)


def landau(results: Results) -> Table:
    """Landau's parameters, each followed by its second order."""
    yield "gN₀", *LANDAU
    for r in results["landau/parameters"]:
        theory = perturbation.landau_parameters(liquid.job_of(r))
        yield r["name"], *(f"{written(r.get(name))}; {theory[name]:.4f}" for name in LANDAU)
    yield "0.4, by the heat capacity", written(liquid.mass_from_heat(results)), "", "", ""


def colder_masses(results: Results) -> Table:
    """m*/m by both routes at second order, as one shell is cooled. This takes seconds."""
    yield "T/E_F", "self-energy", "heat capacity"
    for slices in (15, 30, 60):
        yield f"{1 / slices:.3f}", *(f"{m:.4f}" for m in liquid.masses_at_second_order(slices))


def screened(results: Results) -> Table:
    """The screened Coulomb force."""
    yield "series", "p_F R", "gN₀", "its mean on the surface", "phase", "χ", "κ"
    for name in ("forward", "mean"):
        for r in results[f"range/{name}"]:
            mean = r["coupling"] * liquid_plan.surface_mean(float(r["name"]))
            responses = (written(liquid.over_free(r, n)) for n in liquid.RESPONSES)
            yield name, r["name"], f"{r['coupling']:.2f}", f"{mean:.2f}", phase_of(r), *responses


def own_physics(results: Results) -> Table:
    """The symmetrized theory over the true one: χ in `charge`, and κ in `spin`."""
    yield "channel", "T/μ", "ratio", "the true response over the free one"
    for channel, name in (("charge", "spin_susceptibility"), ("spin", "compressibility")):
        rows = liquid.symmetrized_over_full(results, channel)
        for (temperature, *pair), r in zip(rows, results[f"own/{channel}-full"], strict=True):
            yield channel, temperature, written(pair), written(liquid.over_free(r, name))


TABLES = signs, no_step, full_cost, mean_field, plateau, landau, screened, own_physics
