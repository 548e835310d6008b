"""`hpcfermi det` and `hpcfermi spectrum`."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from hpcfermi.arrays import Array
from hpcfermi.cli.common import (
    PATH,
    Output,
    job_argument,
    json_option,
    read_job_file,
    require_own_spectra,
    set_option,
    show_table,
)
from hpcfermi.errors import InputError
from hpcfermi.job.reading import parse_settings
from hpcfermi.loading import load_job
from hpcfermi.model.job import Job
from hpcfermi.model.symmetry import find_symmetries
from hpcfermi.ranks import on_leader
from hpcfermi.report.tables import PAIRING_HEADINGS, format_determinant, pairing_rows
from hpcfermi.runtime.given_fields import (
    field_determinants,
    field_spectra,
    read_field,
)
from hpcfermi.runtime.progress import say
from hpcfermi.runtime.world import world
from hpcfermi.storage.checkpoints import newest_checkpoint
from hpcfermi.storage.header import read_job
from hpcfermi.storage.reader import StoredRun
from hpcfermi.storage.spectra import SPECTRA, write_spectra


@click.command()
@job_argument
@click.option("--field", "field_file", required=True, type=PATH, help="The field, as .npy.")
@set_option
@json_option
def det(job_file: Path, field_file: Path, settings: tuple[str, ...], output: Output) -> None:
    """The determinants of one field, for the job's vertex."""
    comm = world()
    job = on_leader(comm, lambda: read_job_file(job_file, settings))
    field = on_leader(comm, lambda: read_field(job, field_file))
    species = field_determinants(comm, job, field).as_json()
    result = {"dimension": job.dimension, **species}
    rows = [(name, format_determinant(value)) for name, value in species.items()]
    output.result(result, lambda _: show_table((), [("dimension", job.dimension), *rows]))


def _count(_context: object, _parameter: object, text: str) -> int | None:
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
    help="Eigenvalues a species, or all.",
)
@click.option(
    "--output", "target", type=PATH, help=f"HDF5 file for the results.  [default: DIR/{SPECTRA}]"
)
@set_option
@json_option
def spectrum(
    source: Path,
    field_file: Path | None,
    count: int | None,
    target: Path | None,
    settings: tuple[str, ...],
    output: Output,
) -> None:
    """Eigenvalues nearest zero and their pairing, for a field or a run's configurations."""
    comm = world()
    if source.is_dir() == (field_file is not None):
        raise InputError("--field: give a job file with --field, or a run directory without it")
    if target and (target.is_dir() or not target.parent.is_dir()):
        raise InputError(f"--output {target}: name a file in a directory that exists")
    if field_file:
        job = on_leader(comm, lambda: read_job_file(source, settings))
        field = on_leader(comm, lambda: read_field(job, field_file))
        results = [
            s.as_json(find_symmetries(job)) for s in field_spectra(comm, job, [field], count)
        ]
        document = results[0]
    else:
        job = on_leader(comm, lambda: load_job(read_job(source), parse_settings(settings)))
        if not target:
            require_own_spectra(settings)
        target = target or source / SPECTRA
        results = _run_spectra(comm, job, source, count)
        document = results[-1] | {"configurations": results}
    if target:
        on_leader(comm, lambda: write_spectra(target, job, results))
        say(f"stored in {target}")
    output.result(document, _show)


def _configurations(directory: Path, job: Job) -> Iterator[tuple[int, int, Array]]:
    """The fields that `run.save_every` kept, or else those of the newest checkpoint."""
    run = StoredRun(directory)
    if job.field_shape != run.job.field_shape:
        raise InputError(f"--set: the stored fields have shape {run.job.field_shape}; keep it")
    saved = run.saved_fields()
    if first := next(saved, None):
        yield from itertools.chain([first], saved)
        return
    checkpoint, _ = newest_checkpoint(directory)
    if checkpoint is None:
        raise InputError(f"{directory}: holds no field yet; wait for its first checkpoint")
    for chain in checkpoint.chains(range(run.job["run.chains"])):
        yield chain.index, chain.tuning.sweep - run.job.run.thermalize, chain.field


def _run_spectra(comm: Any, job: Job, directory: Path, count: int | None) -> list[dict[str, Any]]:
    stored, labels = _configurations(directory, job), []

    def fields() -> Iterator[Array]:
        while entry := on_leader(comm, lambda: next(stored, None)):
            labels.append({"chain": entry[0], "sweep": entry[1]})
            say(f"spectrum of chain {entry[0]} at sweep {entry[1]}")
            yield entry[2]

    spectra = field_spectra(comm, job, fields(), count)
    return [result.as_json(find_symmetries(job)) | labels[-1] for result in spectra]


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
