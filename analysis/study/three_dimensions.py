"""The three-dimensional liquid along the line, in boxes larger than those of `liquid_plan.sphere`.

Usage: python -m analysis.study.three_dimensions [run [STEPS...] | condense | table]

The largest box takes hours, so it is no part of run.sh. Stop it with Ctrl-C at any time, and run it
again to continue. Unlike condense.py, this keeps a run that is too short, and marks it so.
"""

import argparse
import json
from pathlib import Path

import numpy as np

import hpcfermi
from hpcfermi.model.job import Job

from . import liquid, liquid_plan, perturbation
from .results import RESULTS, Record, read_results
from .sampling import Point, sample, shortness
from .words import Table, written

STORED = RESULTS / "three_dimensions" / "boxes.json"
COUPLING = 0.4
# By p_F/δp: the sweeps of thermalization, and the least number of measured ones.
_LENGTHS = {8: (20, 120)}


def point(steps: int) -> Point:
    """The run of the box with this p_F/δp."""
    thermalize, sweeps = _LENGTHS[steps]
    keys = liquid_plan.shell(steps, COUPLING, dim=3)
    keys |= {"run.update": "segment", "run.thermalize": thermalize, "run.checkpoint_every": 60}
    return Point(f"three_dimensions/spin-{COUPLING}/{steps}", "study/liquid", keys, sweeps, 1.25)


def condensed(directory: Path) -> Record:
    """What the table needs of a run, with the reasons why `analyze` calls it too short, if any."""
    run = hpcfermi.load_run(directory)
    summary = run.summary()
    response = summary["observables"]["dm_dh"]
    return {
        "name": directory.name,
        "measurements": summary["measurements"],
        "negative_signs": summary["diagnostics"]["negative_signs"],
        "acceptance": round(float(np.mean(run.series("acceptance"))), 3),
        "dm_dh": [float(f"{response[key]:.7g}") for key in ("value", "error")],
        "too_short": shortness(summary),
    }


def _job(record: Record, coupling: float = COUPLING) -> Job:
    return liquid.shell_job(liquid_plan.shell(int(record["name"]), coupling, dim=3))


def table(records: list[Record]) -> Table:
    """The sign, and χ over that of free fermions on the same modes, beside perturbation theory."""
    yield "particles", "T", "modes", "negative", "χ", "Hartree", "second order", "χ/Hartree", "run"
    for record in records:
        job = _job(record)
        free = perturbation.second_order(_job(record, 0.0), order=1)["dm_dh"]
        hartree, second = (perturbation.second_order(job, order)["dm_dh"] for order in (1, 2))
        yield (
            f"{liquid.particles({'volume': job.theory.volume}, dim=3):.0f}",
            f"{job.time.temperature:.3f}",
            job.theory.modes,
            f"{record['negative_signs']} of {record['measurements']}",
            written(record["dm_dh"], 1 / free),
            *(f"{value / free:.4f}" for value in (hartree, second)),
            written(record["dm_dh"], 1 / hartree),
            "too short" if record.get("too_short") else "long enough",
        )


def stored_records() -> list[Record]:
    """Those of all the boxes, the smallest first."""
    return read_results()[f"sphere/spin-{COUPLING}"] + json.loads(STORED.read_text("utf-8"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The 3D liquid along the line.")
    parser.add_argument("action", nargs="?", choices=("run", "condense", "table"), default="table")
    parser.add_argument("steps", nargs="*", type=int, help="the p_F/δp to run; by default all")
    parser.add_argument("--runs", type=Path, default=Path("runs/study"))
    arguments = parser.parse_args()
    if unknown := set(arguments.steps) - set(_LENGTHS):
        parser.error(f"no box has p_F/δp = {min(unknown)}; add it to _LENGTHS")
    if arguments.action == "run":
        for steps in arguments.steps or _LENGTHS:
            sample(point(steps), arguments.runs)
    elif arguments.action == "condense":
        found = (condensed(arguments.runs / point(steps).name) for steps in _LENGTHS)
        lines = ",\n".join(json.dumps(record, ensure_ascii=False) for record in found)
        STORED.parent.mkdir(exist_ok=True)
        STORED.write_text(f"[\n{lines}\n]\n", "utf-8")
    else:
        head, *rows = (f"| {' | '.join(map(str, row))} |" for row in table(stored_records()))
        print(table.__doc__, "", head, "|---" * (head.count("|") - 1) + "|", *rows, sep="\n")
