"""The entry point: finds the command, and turns every failure into one message and a status."""

import importlib
import io
import os
import re
import signal
import sys
import traceback

import click

from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import end_job, launched_rank, mpi_started, world
from hpcfermi.support.errors import AbandonedFileError, InputError, RunError, StoppedError
from hpcfermi.version import VERSION

# The commands in the order of use, under the headings of --help. Each is the function of that name
# in the module of that name. Only the one that is asked for is imported, so that neither a run nor
# --help waits for the plotting libraries.
_HELP = {
    "State the physics, and leave the numerics to the program": {
        "solve": "Find a gas's thermodynamics in the continuum, with one error.",
    },
    "Prepare a job": {
        "init": "Write example jobs and SLURM templates into a directory.",
        "check": "Show a job's physics, memory and time, without running it.",
        "tune": "Find the chemical potential that gives a density.",
    },
    "Run it": {
        "run": "Start or continue the simulation of a job.",
        "scan": "Run a job for every combination of some values.",
        "slurm": "Print a batch script for a job or a scan.",
        "status": "Show the progress of a run or a scan.",
    },
    "Read the results": {
        "analyze": "Print the observables with errors, and extrapolate a scan.",
        "report": "Write the results and their figures as one HTML page.",
        "dynamics": "Find a spectrum in real frequency, with its band of confidence.",
        "export": "Write an observable's bins and covariance for another program.",
    },
    "Study the fermion matrices": {
        "det": "Compute the determinants for one auxiliary field.",
        "spectrum": "Find their eigenvalues nearest zero, and test their symmetries.",
        "positivity": "Show which of the paper's modified weights are positive.",
    },
    "Test the machine": {
        "doctor": "Check MPI and the libraries, and name the cure for a fault.",
        "bench": "Measure the speed of standard jobs.",
    },
}
COMMANDS = tuple(name for commands in _HELP.values() for name in commands)
# The commands that all ranks take part in. Under a launcher the first task does the others, and
# they never start MPI: a task of srun may do that only once, and may be the user's shell.
_COLLECTIVE = {"bench", "doctor", "run", "scan", "solve", "spectrum", "tune"}
# These start on every task, and learn from the job whether they need MPI.
_COLLECTIVE_BY_JOB = {"det"}


class _Commands(click.Group):
    """Imports a command when it is first asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for heading, commands in _HELP.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), text) for name, text in commands.items()])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(importlib.import_module(f"hpcfermi.cli.{cmd_name}"), cmd_name)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Options with one dash, such as -log_view, go to PETSc and SLEPc; put them last.\n\n"
    "Exit status: 0 done, 1 failed, 2 bad input, 75 stopped early with a checkpoint.",
)
@click.version_option(VERSION, prog_name="hpcfermi")
def hpcfermi() -> None:
    """Determinant Monte Carlo of the Fermi gas and the Hubbard model.

    A job is a TOML file that describes one simulation. Start from the examples of `hpcfermi init`,
    or from docs/tutorial.md in the source. `hpcfermi COMMAND --help` explains a command.
    """


def _pass_on_petsc_options(arguments: list[str]) -> list[str]:
    """Move each -option, and the value after it, to PETSC_OPTIONS; return the other arguments."""
    own: list[str] = []
    theirs: list[str] = []
    takes_value = False
    for argument in arguments:
        if re.fullmatch(r"-[a-z]\w*_\w+|-info", argument):
            theirs.append(argument)
            takes_value = True
        else:
            is_value = takes_value and not argument.startswith("--")
            (theirs if is_value else own).append(argument)
            takes_value = False
    if theirs:
        words = [os.environ.get("PETSC_OPTIONS", ""), *map(_quoted_for_petsc, theirs)]
        os.environ["PETSC_OPTIONS"] = " ".join(words)
    return own


def _quoted_for_petsc(word: str) -> str:
    """PETSc splits at spaces, except between double quotes. It knows no other quote, or escape."""
    if word and " " not in word and not word.startswith('"'):
        return word
    if '"' in word:
        raise InputError(f"{word}: PETSc cannot read this value; leave out its double quotes")
    return f'"{word}"'


def _dispatch(arguments: list[str], stop: StopRequest) -> int:
    """Run the command if this task has a part in it, and return the exit status."""
    name = None if {"-h", "--help"} & {*arguments} else arguments[0]
    rank = launched_rank()
    if name in _COLLECTIVE and rank is not None:
        world()
    elif rank and name not in _COLLECTIVE_BY_JOB:
        return 0
    try:
        return hpcfermi.main(arguments, "hpcfermi", standalone_mode=False, obj=stop) or 0
    except (click.ClickException, InputError):
        if rank and not mpi_started():
            # The first task has the same input, and reports it.
            return 0
        raise


def main() -> None:
    """Run the command line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Standard error already does this with a symbol that its encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    stop = StopRequest()
    try:
        arguments = _pass_on_petsc_options(sys.argv[1:]) or ["--help"]
        if arguments[0] in ("run", "scan", "solve", "tune", "spectrum"):
            # A batch system may signal while the libraries still load, or after the last sweep.
            signal.signal(signal.SIGUSR1, stop.receive)
        status = _dispatch(arguments, stop)
    except click.ClickException as error:
        end_job(f"hpcfermi: {error.format_message()} See --help.", 2)
    except InputError as error:
        end_job(f"hpcfermi: {error}", 2)
    except StoppedError as error:
        end_job(f"hpcfermi: {error}", 75)
    except (RunError, OSError) as error:
        end_job(f"hpcfermi: {error}", 1, clean_up=not isinstance(error, AbandonedFileError))
    except MemoryError:
        end_job("hpcfermi: out of memory; `hpcfermi check` advises a layout", 1)
    except (click.Abort, KeyboardInterrupt):
        end_job("hpcfermi: interrupted", 1)
    except Exception:
        end_job(f"{traceback.format_exc()}hpcfermi: failed unexpectedly", 1)
    if mpi_started():
        # A launcher kills the rest as soon as one rank exits with a status other than 0.
        sys.stdout.flush()
        world().Barrier()
    sys.exit(status)
