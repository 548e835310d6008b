"""Runs the ground states of docs/validation.md, and prints their tables.

.venv/bin/python -m analysis.ground_state runs/ground [PART ...]
"""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

import hpcfermi
from analysis.bethe import ground_energy
from hpcfermi.machine.world import world
from hpcfermi.report.tables import format_estimate
from hpcfermi.scans.summary import summarize_scan

# From varbench/varbench (Wu et al., Science 386, 296): the side, the particles of each spin, U and
# the energy. Then the projection and the sweeps that are run here.
HUBBARD = [
    (4, 5, 4.0, "−19.5809375", 6, 3000),
    (8, 32, 4.0, "−55.063(4)", 18, 1500),
    (8, 25, -4.0, "−153.363(6)", 24, 600),
    (16, 112, -4.0, "−665.772(16)", 36, 100),
]
_UNITARY = {"dim": 3, "t_over_t_fermi": 0, "inverse_kfa": 0}
_LINE = {"dim": 1, "t_over_t_fermi": 0}
_PLANE = {"dim": 2, "t_over_t_fermi": 0}
_ENERGY = "energy_over_free"
# By part and name: the table [gas], the result, its accuracy, and the published value.
GASES: dict[str, dict[str, tuple[Mapping[str, Any], str, float, str]]] = {
    "unitary": {"infinite": (_UNITARY, _ENERGY, 0.007, "0.369(2), 0.372(2)")},
    "few": {
        "box-2+2": (_UNITARY | {"particles": 4}, "energy_over_free_in_box", 0.015, "0.211(2)"),
        "trap-1+1": (_UNITARY | {"particles": 2, "trap": True}, "energy_over_omega", 0.045, "2"),
        "trap-2+1": (
            *(_UNITARY | {"particles": [2, 1], "trap": True}, "energy_over_omega"),
            *(0.15, "4.2727"),
        ),
    },
    "differences": {
        name: (_UNITARY | {"particles": systems}, "energy_difference", accuracy, "")
        for name, systems, accuracy in (
            ("polaron", [[7, 0], [7, 1]], 0.06),
            ("gap", [[7, 7], [8, 7]], 0.08),
        )
    },
    "line": {
        f"line-{inverse}": (_LINE | {"inverse_kfa": inverse}, _ENERGY, 0.03, f"{exact:.4f}")
        for inverse in (-1.2, -0.3, 0.25, 0.6)
        for exact in [ground_energy(inverse)]
    },
    "plane": {
        f"plane-{log_kfa}": (_PLANE | {"log_kfa": log_kfa}, _ENERGY, 0.01, published)
        for log_kfa, published in {
            0.731: "−0.1371(3)",
            1.231: "0.2569(2)",
            2.231: "0.5729(1)",
        }.items()
    },
}


def hubbard(directory: Path) -> Iterator[str]:
    """Each energy as τ → 0, from three time steps."""
    for side, count, coupling, published, projection, sweeps in HUBBARD:
        job = {
            "fermions": {"lattice": "square", "cells": side},
            "time": {"temperature": 0, "projection": projection, "step": 0.1},
            "field": {"coupling": coupling},
            "ensemble": {"particles": [count, count]},
            "run": {"seed": 1, "chains": 1, "sweeps": sweeps},
        }
        path = directory / f"hubbard-{side}-{count}"
        hpcfermi.scan(job, path, {"time.step": [0.2, 0.125, 1 / 15]})
        limits = summarize_scan(path)[0]["extrapolations"]
        found = [format_estimate(e["fit"]) for e in limits if e["observable"] == "total_energy"]
        yield f"| {side}×{side} | {count} + {count} | {coupling:g} | {published} | {found[0]} |"


def gases(directory: Path, part: str) -> Iterator[str]:
    """Each from one `solve`, with all its results."""
    for name, (gas, result, accuracy, published) in GASES[part].items():
        found = hpcfermi.solve(gas, directory / name, accuracy, of=result, seed=1)["observables"]
        others = ", ".join(f"{key} {format_estimate(own)}" for key, own in found.items())
        yield f"| {name} | {published} | {format_estimate(found[result])} | {others} |"


@click.command()
@click.argument("directory", type=click.Path(path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(["hubbard", *GASES]))
def main(directory: Path, parts: tuple[str, ...]) -> None:
    """Run or continue some PARTS in DIRECTORY, by default all, and print their rows."""
    # The rows mark each value that is not reliable.
    warnings.simplefilter("ignore", RuntimeWarning)
    for part in parts or ("hubbard", *GASES):
        for row in hubbard(directory) if part == "hubbard" else gases(directory, part):
            if world().rank == 0:
                print(row, flush=True)


if __name__ == "__main__":
    main()
