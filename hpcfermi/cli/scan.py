"""`hpcfermi scan`."""

from pathlib import Path

import click

from hpcfermi.cli.common import PATH, STOPPED_EARLY, Output, json_option, set_option
from hpcfermi.cli.status import print_scan_status
from hpcfermi.job.reading import parse_settings, read_toml
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.runtime.scanning import choose_points, reopen_scan, run_scan
from hpcfermi.search.own_mu import launch_at_density
from hpcfermi.search.targets import planned_scan
from hpcfermi.support.errors import InputError
from hpcfermi.support.ranks import on_leader


@click.command()
@click.argument("source", metavar="JOB|DIR", type=PATH)
@click.option(
    "--vary",
    "axes",
    multiple=True,
    metavar="KEY=A,B,C",
    help="Values of a key, or KEY1,KEY2=A1:A2,B1:B2 for keys that go together. Repeatable.",
)
@click.option("--output", "directory", type=PATH, help="The scan directory; goes with a job file.")
@click.option("--density", type=float, help="Tune each point's mu to so many particles per volume.")
@click.option("--filling", type=float, help="The same, for so many particles per mode.")
@click.option("--prepare", is_flag=True, help="Write the scan directory, but run nothing.")
@click.option("--index", type=click.IntRange(min=0), help="Run one point only, counted from 0.")
@click.option(
    "--stride",
    metavar="N",
    type=click.IntRange(min=1),
    help="With --index, also run every Nth point after it.",
)
@set_option
@json_option
@click.pass_obj
def scan(
    stop: StopRequest,
    source: Path,
    axes: tuple[str, ...],
    directory: Path | None,
    density: float | None,
    filling: float | None,
    prepare: bool,
    index: int | None,
    stride: int | None,
    settings: tuple[str, ...],
    output: Output,
) -> int:
    """Run JOB for every combination of some values, or continue the scan in DIR.

    Each combination becomes a run inside the scan directory, which `analyze` and `report` read as a
    whole. A finished scan prints its fits. For example:

    \b
      hpcfermi scan job.toml --vary time.slices=20,40,80 --output runs/steps
    """
    comm = world()
    planned = None
    if source.is_dir():
        if axes or directory or density or filling:
            raise InputError(
                "--vary and --output go with a job file, not with a scan directory; so do "
                "--density and --filling"
            )
        directory = source
        points = on_leader(comm, lambda: reopen_scan(source, parse_settings(settings)))
    elif axes and directory:
        tables, changes = on_leader(comm, lambda: read_toml(source)), parse_settings(settings)
        planned = planned_scan(comm, tables, changes, axes, directory, stop, density, filling)
        points = planned[0]
    else:
        raise InputError("--vary: a new scan needs --vary and --output")
    chosen = choose_points(points, index, stride)
    wanted = () if prepare else chosen.values()
    finished = run_scan(comm, directory, wanted, planned, stop, start=launch_at_density)
    on_leader(comm, lambda: print_scan_status(directory, chosen, output))
    if finished and index is None and not (prepare or output.as_json):
        on_leader(comm, lambda: _print_answer(directory))
    return 0 if finished else STOPPED_EARLY


def _print_answer(directory: Path) -> None:
    # The error analysis takes seconds to import, and only one rank needs it.
    from hpcfermi.cli.analyze import print_finished_scan

    print_finished_scan(directory)
