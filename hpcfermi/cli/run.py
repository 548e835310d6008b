"""`hpcfermi run`."""

from pathlib import Path

import click

from hpcfermi.cli.common import PATH, STOPPED_EARLY, Output, job_argument, json_option, set_option
from hpcfermi.job.reading import parse_settings
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.runtime.continuation import job_for
from hpcfermi.search.own_mu import launch_at_density
from hpcfermi.support.ranks import on_leader


@click.command()
@job_argument
@click.option(
    "--output", "directory", metavar="DIR", required=True, type=PATH, help="The run directory."
)
@set_option
@json_option
@click.pass_obj
def run(
    stop: StopRequest, job_file: Path, directory: Path, settings: tuple[str, ...], output: Output
) -> int:
    """Simulate JOB, store the measurements in a directory, and print the results.

    JOB is a TOML file with the tables [fermions] (the lattice), [time] (the temperature and its
    slices), [field] (the interaction) and [run] (chains and sweeps). `hpcfermi init` writes
    examples, and docs/reference.md in the source lists every key.

    The same command, with the same --set options, continues a run that was stopped. A larger
    run.sweeps extends it. Under mpirun the ranks share out the Markov chains.
    """
    comm = world()
    job = on_leader(comm, lambda: job_for(directory, job_file, parse_settings(settings)))
    if not launch_at_density(comm, job, directory, stop):
        output.result({"finished": False}, lambda _: None)
        return STOPPED_EARLY
    on_leader(comm, lambda: _summarize(directory, output))
    return 0


def _summarize(directory: Path, output: Output) -> None:
    """Print what `analyze` would print for the finished run."""
    # The error analysis takes seconds to import, and only this rank needs it.
    from hpcfermi.cli.analyze import print_finished_run

    print_finished_run(directory, output)
