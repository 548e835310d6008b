"""Runs the Hubbard models for which other codes have published results, and prints the comparison.

.venv/bin/python analysis/validation.py runs/validation
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

import hpcfermi
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.greens import particle_greens
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.stats.gamma import mean
from hpcfermi.storage.reader import StoredRun
from hpcfermi.support.arrays import Array

UNSYMMETRIC = "double_occupancy, next to the interaction"


@dataclass(frozen=True)
class Case:
    """A periodic lattice with hopping 1, and each published value with its error."""

    dim: int
    sites: int
    coupling: float
    mu: float
    beta: float
    # With two time steps, the result is extrapolated to τ = 0 in τ².
    steps: tuple[float, ...]
    sweeps: int
    published: dict[str, tuple[float, float]]
    # Whether the other code measures next to the interaction, not in the middle of a hopping step.
    unsymmetric: bool = False


CASES = {
    "ring": Case(1, 4, 4, 0, 2, (0.2, 0.1), 6000, {"total_energy": (-1.47261997, 0)}),
    "warm": Case(
        *(2, 4, 4, 0, 1, (0.1,), 6000),
        {"kinetic_energy": (-1.0534, 3e-4), "double_occupancy": (0.13711, 5e-5)},
    ),
    "cold": Case(
        *(2, 4, 4, 0, 6, (0.1,), 2000),
        {"kinetic_energy": (-1.3192, 1e-4), "double_occupancy": (0.1206, 3e-4)},
    ),
    "doped": Case(
        *(2, 10, 8, -2.5, 2, (0.05,), 600),
        {
            "filling": (0.8365, 11e-4),
            "double_occupancy": (0.02863, 31e-5),
            "reweighting": (0.89, 0.04),
        },
        unsymmetric=True,
    ),
}


def measure(case: Case, step: float, sweeps: int, directory: Path) -> dict[str, Any]:
    """The published quantities at one time step, as pyerrors objects."""
    lattice = {"geometry": "cubic", "dim": case.dim, "sites": case.sites}
    job = {
        "fermions": lattice | {"mass": 0.5, "mu": 2 * case.dim + case.mu},
        "time": {"temperature": 1 / case.beta, "slices": round(case.beta / step)},
        "field": {"coupling": case.coupling},
        "run": {"seed": 1, "chains": 2, "thermalize": 50, "sweeps": sweeps, "audit": False},
    }
    observable = hpcfermi.run(job, directory, {"run.save_every": 4 * case.unsymmetric}).observable
    if "total_energy" not in case.published:
        return {name: observable(name) for name in case.published}
    per_site = observable("kinetic_energy") + case.coupling * observable("double_occupancy")
    return {"total_energy": case.sites**case.dim * per_site}


def unsymmetric_shift(directory: Path) -> Any:
    """What measuring half a hopping step later adds to the double occupancy, on the kept fields."""
    run = StoredRun(directory)
    engine = DenseEngine(run.job.theory, LapackAlgebra(run.job.theory.modes), real_basis=False)
    half_step = np.exp(-run.job.time_step * engine.theory.energies[0] / 2)

    def double_occupancy(greens: Iterable[Array]) -> float:
        up, down = (1 - engine.vertex.traces(green) for green in greens)
        return float((up * down).mean().real)

    signs, shifts = [], []
    for _, _, field in sorted(run.saved_fields(), key=lambda entry: entry[:2]):
        evaluation = engine.evaluate(field)
        folded = map(engine.stabilizer.fold, evaluation.full_products or ())
        greens = particle_greens(engine, [own.matrix for own in folded])
        later = (half_step[:, None] * green / half_step for green in greens)
        signs.append(math.cos(evaluation.determinants.log_product.imag))
        shifts.append(signs[-1] * (double_occupancy(later) - double_occupancy(greens)))
    return mean([np.array(shifts)], "kept") / mean([np.array(signs)], "kept")


def compare(name: str, sweeps: int, directory: Path) -> Iterator[tuple[str, Any, float]]:
    """Each quantity, our value, and its distance from the published one in standard deviations."""
    case = CASES[name]
    results = [measure(case, step, sweeps, directory / f"{name}-{step}") for step in case.steps]
    published = dict(case.published)
    if case.unsymmetric:
        shift = unsymmetric_shift(directory / f"{name}-{case.steps[0]}")
        results[0][UNSYMMETRIC] = results[0]["double_occupancy"] + shift
        published[UNSYMMETRIC] = published["double_occupancy"]
    for quantity, (value, error) in published.items():
        ours = results[-1][quantity]
        if len(results) == 2:
            ours += (ours - results[0][quantity]) / ((case.steps[0] / case.steps[1]) ** 2 - 1)
        ours.gamma_method()
        yield quantity, ours, (ours.value - value) / math.hypot(ours.dvalue, error)


@click.command()
@click.argument("directory", type=click.Path(path_type=Path))
def main(directory: Path) -> None:
    """Run or continue every case in DIRECTORY, and print the table of docs/validation.md."""
    print("| case | quantity | published | hpcfermi | difference |\n|---|---|---|---|---|")
    for name, case in CASES.items():
        for quantity, ours, sigmas in compare(name, case.sweeps, directory):
            value, error = case.published[quantity.split(",")[0]]
            theirs = f"{value} ± {error:.5f}".rstrip("0") if error else value
            print(f"| {name} | {quantity} | {theirs} | {ours} | {sigmas:+.1f}σ |")


if __name__ == "__main__":
    main()
