"""Runs or continues the points of some questions. analysis/study/run.sh is the way to call it."""

import argparse
import functools
import multiprocessing
from pathlib import Path

from .plan import QUESTIONS
from .sampling import Point, read_account, sample, shortness


def points_of(parts: list[str]) -> list[Point]:
    """The points of these questions or series, each of them once."""
    return [
        point
        for question in QUESTIONS.values()
        for point in question()
        if any(f"{point.name}/".startswith(f"{part}/") for part in parts)
    ]


def _sample_and_tell(runs: Path, point: Point) -> bool:
    summary = sample(point, runs)
    seconds = sum(launch["seconds"] for launch in read_account(runs / point.name))
    head = f"{point.name}: {summary['measurements']} measurements, {seconds:.0f} s"
    print("\n  ".join([head, *summary["warnings"]]), flush=True)
    return not shortness(summary)


def run_points(points: list[Point], runs: Path, workers: int) -> bool:
    """Sample the points, so many at a time; say whether all are long enough."""
    # MPI does not survive a fork, so each worker is a new interpreter.
    with multiprocessing.get_context("spawn").Pool(workers) as pool:
        sound = list(pool.imap_unordered(functools.partial(_sample_and_tell, runs), points))
        pool.close()
        pool.join()
    return all(sound)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="run.sh", description="Run or continue the study.")
    parser.add_argument("runs", type=Path)
    parser.add_argument("workers", type=int)
    parser.add_argument("parts", nargs="*", metavar="QUESTION[/SERIES]")
    arguments = parser.parse_args()
    for part in arguments.parts:
        if not points_of([part]):
            parser.error(f"no question or series {part}; the questions are {', '.join(QUESTIONS)}")
    wanted = points_of(arguments.parts or list(QUESTIONS))
    if not run_points(wanted, arguments.runs, arguments.workers):
        parser.exit(1, "error: some points are still too short; give them more sweeps in plan.py\n")
