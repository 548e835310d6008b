"""`hpcfermi solve`."""

from pathlib import Path

import click

from hpcfermi.cli.analyze import show_solve
from hpcfermi.cli.common import (
    PATH,
    Output,
    accuracy_option,
    json_option,
    of_option,
    seconds_of,
    show_warnings,
)
from hpcfermi.job.reading import read_toml
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.search import solving
from hpcfermi.support.ranks import on_leader


@click.command()
@click.argument("gas_file", metavar="GAS", type=PATH)
@click.option(
    "--output", "directory", type=PATH, help="Where the runs go.  [default: runs/ + GAS's name]"
)
@accuracy_option
@of_option
@click.option(
    "--time",
    "seconds",
    metavar="TIME",
    callback=seconds_of,
    help="Stop after so long at the latest, such as 10m or 12h.",
)
@click.option("--seed", type=click.IntRange(min=0), help="That of all runs.  [default: random]")
@json_option
@click.pass_obj
def solve(
    stop: StopRequest,
    gas_file: Path,
    directory: Path | None,
    accuracy: float | None,
    of: str | None,
    seconds: float | None,
    seed: int | None,
    output: Output,
) -> None:
    """Find the thermodynamics of the infinite gas in the continuum, each value with one error.

    The file GAS states the physics alone, and the program chooses boxes, lattices and runs. The
    same command continues after a stop, or for a finer accuracy. The unitary gas at μ = 0 is

    \b
      [gas]
      dim = 3
      beta_mu = 0.0        # or t_over_t_fermi, with inverse_kfa
      lambda_over_a = 0.0  # λ = √(2π/mT)
    """
    comm = world()
    tables = on_leader(comm, lambda: read_toml(gas_file))
    directory = directory or Path("runs", gas_file.stem)
    request = solving.Request(accuracy, of, seconds, seed)
    document = solving.solve(comm, tables, directory, request, stop)
    output.result(document, show_solve)
    show_warnings(document["findings"])
