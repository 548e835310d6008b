"""What follows from the runs on a thin shell, and the theory to hold them against."""

import functools
import math
from collections.abc import Sequence
from typing import Any

from hpcfermi.model.job import Job
from hpcfermi.planning.loading import load_job
from hpcfermi.planning.plan import Plan
from hpcfermi.scans.fits import Datum, fit_powers
from hpcfermi.scans.heat_capacity import capacity, free_capacity
from hpcfermi.scans.points import State

from . import liquid_plan, perturbation
from .matching import widening
from .results import Pair, Record, Results, having, propagate
from .sampling import JOBS

RESPONSES = ("dm_dh", "dn_dmu")


def shell_job(keys: dict[str, Any]) -> Job:
    """The job of the line, with these keys."""
    return load_job(JOBS / "study" / "liquid.toml", keys)


def job_of(record: Record, dim: int = 2, slices: int | None = None) -> Job:
    """The theory of a run with a contact, perhaps at another time step."""
    steps = round(1 / record["spacing"])
    width, coupling = round(record["cutoff"] * steps, 4), round(record["coupling"], 4)
    keys = liquid_plan.shell(steps, coupling, width, slices or record["slices"], dim)
    return shell_job(keys | {"time.temperature": record["temperature"]})


def series(results: Results, prefix: str) -> dict[float, list[Record]]:
    """The series whose names are the prefix and a coupling, by that coupling."""
    names = (name for name in results if name.startswith(prefix))
    return dict(sorted((float(name.removeprefix(prefix)), results[name]) for name in names))


def particles(record: Record, dim: int = 2) -> float:
    """Those of a free gas in the run's box."""
    return record["volume"] / (2 * math.pi if dim == 2 else 3 * math.pi**2)


def over_free(record: Record, name: str) -> Pair | None:
    """A response over that of free fermions on the same modes."""
    if name not in record:
        return None
    scale = record["free_response"] * (
        1 if name in RESPONSES else record["volume"] / record["modes"]
    )
    return record[name][0] / scale, record[name][1] / scale


def over_mean_field(record: Record, name: str) -> Pair:
    """A response over Hartree's, on the same modes and at the same time step."""
    hartree = perturbation.second_order(job_of(record), order=1)[name]
    return record[name][0] / hartree, record[name][1] / hartree


@functools.cache
def second_over_mean_field(steps: int, coupling: float) -> dict[str, float]:
    """The same for the second order, along the line."""
    job = shell_job(liquid_plan.shell(steps, coupling))
    first, second = (perturbation.second_order(job, order) for order in (1, 2))
    return {name: second[name] / first[name] for name in RESPONSES}


def at_no_step(records: Sequence[Record], name: str) -> Pair:
    """By a line in τ, with an error that allows for its misfit."""
    data = [
        Datum(x=1 / r["slices"], value=r[name][0], error=r[name][1]) for r in having(records, name)
    ]
    fit = fit_powers(data, (0, 1))
    return fit["value"], fit["error"] * widening(fit["chi2"], fit["dof"])


def time_steps(results: Results, kind: str) -> list[Record]:
    """The runs of 905 particles in one channel and at one coupling, such as "spin-0.4"."""
    return [r for r in results[f"sign/{kind}"] if r["name"] == "12"] + results[f"sign/fine-{kind}"]


def without_step(record: Record) -> dict[str, Pair]:
    """χ and κ over the free ones, less the error of the time step that Hartree's theory has."""
    own, fine, finer = (
        perturbation.second_order(job_of(record, slices=count), order=1)
        for count in (None, 200, 400)
    )
    factors = {name: (2 * finer[name] - fine[name]) / own[name] for name in RESPONSES}
    found = {name: over_free(record, name) for name in RESPONSES}
    return {n: (pair[0] * factors[n], pair[1] * factors[n]) for n, pair in found.items() if pair}


def mass_from_heat(results: Results) -> Pair:
    """The heat capacity at fixed density over the free gas's, between two temperatures."""
    low, high = sorted(results["landau/heat-0.4"], key=lambda record: record["temperature"])
    ends, levels = (low["temperature"], high["temperature"]), job_of(low).geometry.theory.levels
    mu = levels.chemical_potential((low["density"][0] + high["density"][0]) / 2, sum(ends) / 2)
    assert mu is not None

    def ratio(values: list[float]) -> float:
        found = capacity(State(ends[0], *values[:3]), State(ends[1], *values[3:]))
        return float(found / free_capacity(levels, mu, *ends))

    return propagate(
        ratio, [r[n] for r in (low, high) for n in ("grand_energy", "density", "dn_dmu")]
    )


def masses_at_second_order(slices: int) -> tuple[float, float]:
    """m*/m by the self-energy and by the heat capacity, at T = 1/slices, gN₀ = 0.4 and Λ = 0.25."""

    def job(coupling: float, count: int) -> Job:
        steps = round(0.8 * slices)
        keys = liquid_plan.shell(steps, coupling, steps / 4, count)
        return shell_job(keys | {"time.temperature": 1 / count})

    def curvature(coupling: float) -> float:
        logs = [perturbation.log_partition(job(coupling, slices + more)) for more in (-1, 0, 1)]
        return logs[0] - 2 * logs[1] + logs[2]

    mass = perturbation.landau_parameters(job(0.4, slices))["effective_mass"]
    return mass, curvature(0.4) / curvature(0.0)


def full_theory(steps: int) -> tuple[Job, float]:
    """The full theory in a box of the line, with k_c = 2 p_F and τ = 0.25/E_F.

    With it comes the time of its sweep on the faster engine, over the shell's with `segment`.
    """
    keys = liquid_plan.shell(steps, 0.4) | {"run.update": "segment"}
    zone = {"fermions.cutoff": None, "fermions.sites": round(3.6 * steps), "time.slices": 5 * steps}
    jobs = [
        shell_job(keys | zone | {"run.update": "site", "run.engine": e})
        for e in ("local", "low-rank")
    ]
    return jobs[0], min(Plan(job).sweep_time for job in jobs) / Plan(shell_job(keys)).sweep_time


def symmetrized_over_full(results: Results, channel: str) -> list[tuple[float, float, float]]:
    """T/μ, and the ratio with its error, of the response that is quiet in this channel."""
    name = "compressibility" if channel == "spin" else "spin_susceptibility"
    pairs = zip(*(results[f"own/{channel}-{v}"] for v in ("symmetrized", "full")), strict=True)
    return [
        (own["temperature"], *propagate(lambda v: v[0] / v[1], [own[name], full[name]]))
        for own, full in pairs
    ]
