"""`hpcfermi spectrum`."""

from pathlib import Path
from typing import Any

import click

from hpcfermi.cli.common import PATH, STOPPED_EARLY, Output, json_option, set_option, show_table
from hpcfermi.job.reading import parse_settings
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import say, world
from hpcfermi.planning.loading import load_job
from hpcfermi.report.matrix_tables import PAIRING_HEADINGS, pairing_rows
from hpcfermi.runtime.given_fields import read_field
from hpcfermi.spectra.groups import field_spectra
from hpcfermi.spectra.stored_fields import require_own_spectra, stored_spectra
from hpcfermi.storage.header import read_job
from hpcfermi.storage.spectra import SPECTRA, check_spectra_place, write_spectra
from hpcfermi.support.errors import InputError
from hpcfermi.support.ranks import on_leader
from hpcfermi.theory.symmetry import find_symmetries


def _count(_context: object, _parameter: object, text: str) -> int | None:
    """The number of --count, or None for all."""
    if text.lower() == "all":
        return None
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"--count {text}: give a whole number from 1 up, or all")
    return int(text)


@click.command()
@click.argument("source", metavar="JOB|DIR", type=PATH)
@click.option("--field", "field_file", type=PATH, help="The field, as .npy; goes with a job file.")
@click.option(
    "--count",
    default="12",
    show_default=True,
    callback=_count,
    help="Eigenvalues of each spin, or all.",
)
@click.option(
    "--output", "target", type=PATH, help=f"HDF5 file for the results.  [default: DIR/{SPECTRA}]"
)
@click.option(
    "--ranks-per-field",
    type=click.IntRange(min=1),
    help="Ranks that share each field of a run.  [default: as few as the memory allows]",
)
@set_option
@json_option
@click.pass_obj
def spectrum(
    stop: StopRequest,
    source: Path,
    field_file: Path | None,
    count: int | None,
    target: Path | None,
    ranks_per_field: int | None,
    settings: tuple[str, ...],
    output: Output,
) -> int:
    """Find the fermion matrices' eigenvalues nearest zero, for one field or those of a run."""
    comm = world()
    if source.is_dir() == (field_file is not None):
        raise InputError("--field: give a job file with --field, or a run directory without it")
    if place := target:
        on_leader(comm, lambda: check_spectra_place(place))
    if ranks_per_field and field_file:
        raise InputError("--ranks-per-field: goes with a run directory; all ranks share a --field")
    if ranks_per_field and comm.size % ranks_per_field:
        raise InputError(
            f"--ranks-per-field {ranks_per_field}: must divide the {comm.size} rank(s) of the job"
        )
    if field_file:
        job = on_leader(comm, lambda: load_job(source, parse_settings(settings)))
        field = on_leader(comm, lambda: read_field(job, field_file))
        results = [
            s.as_json(find_symmetries(job.theory)) for s in field_spectra(comm, job, [field], count)
        ]
        document = results[0]
        if place:
            on_leader(comm, lambda: write_spectra(place, job, results))
    else:
        job = on_leader(comm, lambda: load_job(read_job(source), parse_settings(settings)))
        if not target:
            require_own_spectra(parse_settings(settings))
        target = target or source / SPECTRA
        found = stored_spectra(comm, job, source, count, target, ranks_per_field, stop)
        if found is None:
            output.result({"finished": False}, lambda _: None)
            return STOPPED_EARLY
        document = found[-1] | {"configurations": found, "finished": True}
    if target:
        say(f"stored in {target}")
    output.result(document, _show)
    return 0


def _show(document: dict[str, Any]) -> None:
    for result in document.get("configurations", [document]):
        if "chain" in result:
            print(f"chain {result['chain']}, sweep {result['sweep']}")
        pairs = zip(result["up"], result["down"], strict=True)
        rows = ([f"{real: .9f} {imaginary:+.9f}i" for real, imaginary in pair] for pair in pairs)
        show_table(("up", "down"), rows)
        show_table(PAIRING_HEADINGS, pairing_rows(result["pairing"]))
        print("Real eigenvalues; one that crosses zero flips the sign of its determinant:")
        real = result["pairing"]["real_eigenvalues"].items()
        show_table((), [(name, ", ".join(f"{z:.6g}" for z in zs) or "none") for name, zs in real])
