"""`hpcfermi doctor`."""

import dataclasses
from typing import Any

import click

from hpcfermi.cli.common import Output, json_option, show_table
from hpcfermi.machine.world import world
from hpcfermi.runtime.doctor import examine


@click.command()
@json_option
def doctor(output: Output) -> int:
    """Check MPI, HDF5, PETSc, SLEPc and BLAS, and name the cure for what is amiss."""
    findings = examine(world())
    output.result({"findings": [dataclasses.asdict(finding) for finding in findings]}, _show)
    return int(any(finding.status == "broken" for finding in findings))


def _show(result: dict[str, Any]) -> None:
    show_table((), ((f["subject"], f["status"], f["found"]) for f in result["findings"]))
    for finding in result["findings"]:
        if finding["cure"]:
            print(f"{finding['subject']}: {finding['cure']}")
