"""Tests the stated `lattice` error on gases drawn at random: python -m analysis.lattice_error DIR.

Each gas is run on coarse lattices. Its true values come from finer ones in the same box, or for the
unitary gas from the experiment, and then the stated error includes the box.
"""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import scipy.integrate

import hpcfermi
from analysis.unitary.tables import MEASURED

Job = dict[str, dict[str, Any]]

NAMES = (
    *("density", "energy_density", "contact", "dn_dmu", "dm_dh"),
    *("density_over_free", "t_over_t_fermi", "energy_over_free", "reduced_contact"),
)
# By dimension: the sites of the coarse lattices and of the fine ones, and the fine ones' step.
COARSE = {1: (7, 9, 11, 13), 2: (5, 7, 9), 3: (5, 7)}
FINE = {1: ((29,), 1.5), 2: ((11, 17), 2.0), 3: ((7, 11), 3.0)}
STEPS = (1.0, 1.5, 2.0, 3.0, 4.5)


class Comparison(NamedTuple):
    """One value of a coarse run beside the truth."""

    dim: int
    run: str
    name: str
    off: float
    # The errors of the run and of the truth, and the systematic error that the run states.
    noise: float
    stated: float


def gas(dim: int, rng: np.random.Generator, seed: int, folder: Path) -> Job:
    """With 2m = 1, and a k_F near 1."""
    particles = int(rng.choice([[6, 8, 10], [6, 10], [6, 8]][dim - 1]))
    spacing = (2 * (2, math.pi, 4 * math.pi / 3)[dim - 1] / particles) ** (1 / dim)
    length = (
        rng.choice([-1, 1]) * rng.uniform(1.2, 4),
        math.exp(rng.uniform(0.3, 2)),
        1 / rng.uniform(-1, 0.6),
    )[dim - 1]
    temperature = math.exp(rng.uniform(math.log(0.2), math.log(1.0)))
    fermions = {"geometry": "cartesian", "dim": dim, "mass": 0.5, "spacing": round(spacing, 3)}
    job: Job = {
        "fermions": fermions | {"antiperiodic_axes": min(dim - 1, 1)},
        "time": {"temperature": round(temperature, 3)},
        "field": {"scattering_length": round(float(length), 3)},
        "run": {"seed": seed, "audit": False, "rank_tolerance": 0.003},
    }
    if dim == 3 or rng.random() < 0.4:
        return job | {"ensemble": {"particles": particles}}
    keys = {"fermions.p_fermi": 1.0, "fermions.sites": COARSE[dim][-1], "run.sweeps": 0}
    found = hpcfermi.run(job, folder / f"{seed}-mu", keys | {"time.step_at_cutoff": 2.0})
    job["fermions"]["mu"] = round(found.job["fermions"]["mu"], 2)
    return job


def unitary(mu: float, seed: int) -> Job:
    """With 2m = T = 1."""
    fermions = {"geometry": "cartesian", "dim": 3, "mass": 0.5, "mu": mu, "antiperiodic_axes": 1}
    return {
        "fermions": fermions | {"spacing": 1.15 if mu < 1 else 1.4},
        "time": {"temperature": 1.0},
        "field": {"scattering_length": "unitary"},
        "run": {"seed": seed, "audit": False, "rank_tolerance": 0.003},
    }


def values(job: Job, folder: Path, sites: int, step: float, **more: Any) -> tuple[str, Any]:
    """The name of a run, and its reliable observables."""
    sweeps = (1000, 500, 300)[job["fermions"]["dim"] - 1] // (1 + ("ensemble" in job))
    keys: dict[str, Any] = {
        "fermions.sites": sites,
        "time.step_at_cutoff": step,
        "run.sweeps": sweeps,
    }
    keys |= {"run.seed": job["run"]["seed"] * 1000 + sites * 10 + round(2 * step)}
    keys |= {"run.engine": "low-rank"} if sites ** job["fermions"]["dim"] > 100 else {}
    keys |= {f"field.{key}": value for key, value in more.items()}
    name = "-".join(map(str, (job["run"]["seed"], sites, step, *more.values())))
    found = hpcfermi.run(job, folder / name, keys).summary()["observables"]
    return name, {key: own for key, own in found.items() if key in NAMES and own["reliable"]}


def limits(job: Job, folder: Path) -> dict[str, tuple[float, float]]:
    """The continuum's values in the job's box, with their errors."""
    dim = job["fermions"]["dim"]
    sites, step = FINE[dim]
    runs = [values(job, folder, side, step)[1] for side in sites]
    # The error falls as 1/k_c^(4−d), so that in one dimension a fine lattice has none to speak of.
    gain = 1 / ((sites[-1] / sites[0]) ** (4 - dim) - 1) if len(sites) > 1 else 0.0
    first, last = runs[0], runs[-1]
    return {
        name: (
            (1 + gain) * last[name]["value"] - gain * first[name]["value"],
            math.hypot((1 + gain) * last[name]["error"], gain * first[name]["error"]),
        )
        for name in first.keys() & last.keys()
    }


def measured(mu: float) -> dict[str, tuple[float, float]]:
    """The experiment's values, with an assumed error of 1%."""

    def free(power: float) -> float:
        return scipy.integrate.quad(lambda e: e**power / (1 + math.exp(e - mu)), 0, 60)[0]

    temperature, density, pressure, _ = MEASURED[mu]
    # At unitarity the energy is 3P/2, as it is for free fermions.
    energy = pressure * free(1.5) / (density * free(0.5)) * temperature * 5 / 3
    found = {
        "t_over_t_fermi": temperature,
        "density_over_free": density,
        "energy_over_free": energy,
    }
    return {name: (value, 0.01 * value) for name, value in found.items()}


def comparisons(folder: Path, grid: int, counts: tuple[int, ...]) -> Iterator[Comparison]:
    """For so many gases in one, two and three dimensions, and so many unitary ones."""
    for kind, index in itertools.product(range(4), range(max(counts))):
        if index >= counts[kind]:
            continue
        seed, dim = 1000 * grid + 100 * kind + index, min(kind + 1, 3)
        rng = np.random.default_rng(seed)
        if kind == 3:
            mu = float(rng.choice(list(MEASURED)))
            job, truths, sources = unitary(mu, seed), measured(mu), ("lattice", "box")
        else:
            job = gas(dim, rng, seed, folder)
            truths, sources = limits(job, folder), ("lattice", "lattice")
        for sites in rng.permutation(COARSE[dim])[:3]:
            matching = rng.choice(["pair", "pair", "pair", "step", "continuous"])
            step = float(rng.choice(STEPS)) / (3 if matching == "continuous" else 1)
            try:
                run, found = values(job, folder, int(sites), round(step, 2), matching=str(matching))
            except hpcfermi.InputError:
                # No coupling on so coarse a lattice has this scattering length.
                continue
            for name in (name for name in NAMES if name in found.keys() & truths.keys()):
                own, (truth, error) = found[name], truths[name]
                stated = math.hypot(*(own["systematic"].get(source, 0) for source in {*sources}))
                if own["error"]:
                    noise = math.hypot(own["error"], error)
                    yield Comparison(dim, run, name, own["value"] - truth, noise, stated)


def table(found: list[Comparison]) -> Iterator[str]:
    """By dimension, in Markdown. A true error is clear if it exceeds three times the noise."""
    yield "| d | runs | values | within twice the error | clear | of those, within | stated/true |"
    yield "|---|---|---|---|---|---|---|"
    for dim in (1, 2, 3, "all"):
        rows = [own for own in found if dim in (own.dim, "all")]
        clear = [own for own in rows if abs(own.off) > 3 * own.noise]
        shares = [
            f"{np.mean([abs(own.off) < 2 * math.hypot(own.noise, own.stated) for own in part]):.0%}"
            for part in (rows, clear)
        ]
        low, middle, high = np.quantile(
            [own.stated / abs(own.off) for own in clear], [0.1, 0.5, 0.9]
        )
        cells = dim, len({own.run for own in rows}), len(rows), shares[0], len(clear), shares[1]
        yield f"| {' | '.join(map(str, cells))} | {middle:.1f} ({low:.1f} to {high:.1f}) |"


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--grid", default=2, help="The seed. The estimate was developed on 0 and 1.")
@click.option("--gases", nargs=4, default=(10, 8, 4, 8), help="By dimension, and then unitary.")
def main(folder: Path, grid: int, gases: tuple[int, ...]) -> None:
    print("\n".join(table(list(comparisons(folder, grid, gases)))))


if __name__ == "__main__":
    main()
