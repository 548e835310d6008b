"""Runs the attractive gas, and prints the tables of docs/validation.md.

.venv/bin/python -m analysis.unitary runs/attractive
"""

import warnings
from pathlib import Path

import click

import hpcfermi
from analysis.unitary import tables
from analysis.unitary.curves import CURVES
from analysis.unitary.scans import CRITICAL, JOB, SCANS
from hpcfermi.machine.world import world
from hpcfermi.storage.scans import read_scan


@click.command()
@click.argument("directory", type=click.Path(path_type=Path))
@click.option("--tables-only", is_flag=True, help="Read the runs that are there, and start none.")
def main(directory: Path, tables_only: bool) -> None:
    """Run or continue everything in DIRECTORY, and print the tables."""
    # The tables mark each value that is not reliable.
    warnings.simplefilter("ignore", RuntimeWarning)
    if not tables_only:
        for name, curve in CURVES.items():
            curve.solve(directory / name)
        for name, scan in SCANS.items():
            hpcfermi.scan(JOB, directory / name, *scan)
        for point in read_scan(directory / "condensate")[0]:
            sweeps = CRITICAL.get(point.job.time.temperature, 0) // point.job["run.chains"]
            if sweeps > point.job.run.sweeps:
                path = directory / "condensate" / point.name
                hpcfermi.run(point.job, path, {"run.sweeps": sweeps})
    if world().rank == 0:
        print(*tables.all_tables(directory), sep="\n\n")


if __name__ == "__main__":
    main()
