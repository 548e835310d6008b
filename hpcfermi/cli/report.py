"""`hpcfermi report`."""

from pathlib import Path

import click

from hpcfermi.cli.analyze import (
    directories_argument,
    exclude_option,
    refuse_skip_for_solve,
    require_scan_for,
    skip_option,
)
from hpcfermi.cli.common import PATH, show_warnings
from hpcfermi.report.page import build_section
from hpcfermi.report.tables import printable
from hpcfermi.report.writing import check_places, figure_files, write_report
from hpcfermi.storage.scans import is_scan
from hpcfermi.support.errors import InputError


@click.command()
@directories_argument
@click.option("--output", "target", required=True, type=PATH, help="The page, as FILE.html.")
@click.option("--figures", "folder", type=PATH, help="Also write each figure into this directory.")
@click.option(
    "--format",
    "kind",
    type=click.Choice(["png", "pdf"], case_sensitive=False),
    help="The format of --figures.  [default: png]",
)
@skip_option
@exclude_option
def report(
    directories: tuple[Path, ...],
    target: Path,
    folder: Path | None,
    kind: str | None,
    skip: int,
    exclude: tuple[str, ...],
) -> None:
    """Write one self-contained HTML page, with a section for each run, scan or solved gas DIR.

    A section has a verdict on whether to trust it, the results, and then the diagnostics.
    """
    check_places(target, folder)
    if kind and not folder:
        raise InputError("--format: goes with --figures; name a directory for the figures")
    require_scan_for(exclude, any(map(is_scan, directories)))
    refuse_skip_for_solve(skip, directories)
    sections = [build_section(directory, skip, exclude) for directory in directories]
    figures = figure_files(folder, directories, sections, kind or "png") if folder else {}
    write_report(target, sections, skip, figures)
    print(f"wrote {printable(str(target))}")
    if folder:
        print(f"wrote {len(figures)} figures into {printable(str(folder))}")
    show_warnings(own.at(printable(s.title)) for s in sections for own in s.findings)
