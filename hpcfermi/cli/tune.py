"""`hpcfermi tune`."""

from pathlib import Path
from typing import Any

import click

from hpcfermi.cli.common import (
    PATH,
    Output,
    job_argument,
    json_option,
    set_option,
    show_table,
    show_warnings,
)
from hpcfermi.job.reading import parse_settings, read_toml
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.report.tables import format_estimate
from hpcfermi.search.targets import tune_to
from hpcfermi.search.trials import Trials
from hpcfermi.support.ranks import on_leader


@click.command()
@job_argument
@click.option("--density", type=float, help="Particles per volume.  [default: that of p_fermi]")
@click.option("--filling", type=float, help="Particles per mode, from 0 to 2.")
@click.option("--dm-dh", type=float, help="Tune the coupling instead, to this spin susceptibility.")
@click.option("--output", "target", type=PATH, help="The new job.  [default: JOB-tuned.toml]")
@set_option
@json_option
@click.pass_obj
def tune(
    stop: StopRequest,
    job_file: Path,
    density: float | None,
    filling: float | None,
    dm_dh: float | None,
    target: Path | None,
    settings: tuple[str, ...],
    output: Output,
) -> None:
    """Find the chemical potential mu that gives a density, and write a copy of JOB with it.

    With --dm-dh, find the contact coupling instead. The search makes a few runs of the job's own
    length, so run.sweeps sets the error of the result.
    """
    comm, changes = world(), parse_settings(settings)
    tables = on_leader(comm, lambda: read_toml(job_file))
    target = target or job_file.with_name(f"{job_file.stem}-tuned.toml")
    result = tune_to(Trials(comm, tables, changes, target, stop), density, filling, dm_dh)
    output.result(result, _show if dm_dh is None else _show_coupling)
    show_warnings(result["findings"])


def _cell(run: dict[str, Any], name: str) -> str:
    return format_estimate({"value": run[name], "error": run[f"{name}_error"]})


def _show_coupling(result: dict[str, Any]) -> None:
    runs = [(f"{run['contact_coupling']:.6g}", _cell(run, "dm_dh")) for run in result["runs"]]
    show_table(("contact_coupling", "dm_dh"), runs)
    found = format_estimate({"value": result["contact_coupling"], "error": result["error"]})
    show_table((), [("contact_coupling", found), ("job", result["job"])])


def _show(result: dict[str, Any]) -> None:
    runs = [(f"{r['mu']:.6g}", _cell(r, "density"), _cell(r, "dn_dmu")) for r in result["runs"]]
    show_table(("mu", "density", "dn_dmu"), runs)
    rows = [
        ("target", f"density {result['density']:.6g}, filling {result['filling']:.6g}"),
        ("mu", format_estimate({"value": result["mu"], "error": result["error"]})),
        ("job", result["job"]),
    ]
    show_table((), rows)
