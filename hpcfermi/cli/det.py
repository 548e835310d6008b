"""`hpcfermi det`."""

from pathlib import Path

import click

from hpcfermi.cli.common import PATH, Output, job_argument, json_option, set_option, show_table
from hpcfermi.job.reading import parse_settings
from hpcfermi.planning.loading import load_job
from hpcfermi.report.matrix_tables import format_determinant
from hpcfermi.runtime.given_fields import file_determinants


@click.command()
@job_argument
@click.option("--field", "field_file", required=True, type=PATH, help="The field, as .npy.")
@set_option
@json_option
def det(job_file: Path, field_file: Path, settings: tuple[str, ...], output: Output) -> None:
    """Compute the determinants of both spins for one auxiliary field.

    The field is a NumPy array of the shape that `hpcfermi check JOB` prints.
    """
    job = load_job(job_file, parse_settings(settings))
    if (determinants := file_determinants(job, field_file)) is None:
        return
    species = determinants.as_json()
    result = {"dimension": job.theory.dimension, **species}
    rows = [(name, format_determinant(value)) for name, value in species.items()]
    output.result(result, lambda _: show_table((), [("dimension", job.theory.dimension), *rows]))
