"""`hpcfermi positivity`."""

from pathlib import Path
from typing import Any

import click

from hpcfermi.audit.positivity import random_field_phases
from hpcfermi.cli.common import Output, job_argument, json_option, set_option, show_table
from hpcfermi.job.reading import parse_settings
from hpcfermi.planning.loading import load_job


@click.command()
@job_argument
@click.option(
    "--samples", default=8, show_default=True, type=click.IntRange(1, 10_000), help="Random fields."
)
@set_option
@json_option
def positivity(job_file: Path, samples: int, settings: tuple[str, ...], output: Output) -> None:
    """Show which of the paper's modified weights are positive for JOB.

    For each choice of ensemble.vertex, it finds the phase of the determinants on random fields.
    It does the same for the 4×4 example in App. A.3 of the paper, arXiv:0905.0124.
    """
    output.result(random_field_phases(load_job(job_file, parse_settings(settings)), samples), _show)


def _cells(entry: dict[str, Any]) -> list[str]:
    kind = "positive" if entry["positive"] else "real" if entry["real"] else "complex"
    return [f"{entry['largest_phase']:.2g}", f"{entry['mean_cosine']:.4f}", kind]


def _show(result: dict[str, Any]) -> None:
    headings = ("largest |phase|", "mean cosine", "found")
    print("The phase of det M↑ det M↓:")
    show_table(
        ("vertex", *headings, "positive by symmetry"),
        (
            [name, *_cells(e), "yes" if e["guaranteed"] else "no"]
            for name, e in result["vertices"].items()
        ),
    )
    print("The phase of det M₊ in the paper's App. A.3:")
    show_table(("patches", *headings), ([k, *_cells(e)] for k, e in result["two_patches"].items()))
