"""Runs or continues the points of some questions. analysis/study/run.sh is the way to call it."""

import argparse
from pathlib import Path

from .plan import QUESTIONS
from .sampling import read_account, sample, shortness


def run_parts(parts: list[str], runs: Path) -> bool:
    """Sample every point of these questions or series; say whether all are long enough."""
    complete = True
    for part in parts:
        for point in QUESTIONS[part.split("/")[0]]():
            if f"{point.name}/".startswith(f"{part}/"):
                summary = sample(point, runs)
                seconds = sum(launch["seconds"] for launch in read_account(runs / point.name))
                print(f"{point.name}: {summary['measurements']} measurements, {seconds:.0f} s")
                print(*(f"  {line}\n" for line in summary["warnings"]), sep="", end="", flush=True)
                complete &= not shortness(summary)
    return complete


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="run.sh", description="Run or continue the study.")
    parser.add_argument("runs", type=Path)
    parser.add_argument("parts", nargs="*", metavar="QUESTION[/SERIES]")
    arguments = parser.parse_args()
    for part in arguments.parts:
        if part.split("/")[0] not in QUESTIONS:
            parser.error(f"no question {part}; choose from {', '.join(QUESTIONS)}")
    if not run_parts(arguments.parts or list(QUESTIONS), arguments.runs):
        parser.exit(1, "error: some points are still too short; give them more sweeps in plan.py\n")
