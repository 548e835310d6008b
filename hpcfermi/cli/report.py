"""`hpcfermi report`."""

import re
from pathlib import Path

import click

from hpcfermi.cli.analyze import directories_argument, skip_option
from hpcfermi.cli.common import PATH, show_warnings
from hpcfermi.errors import InputError
from hpcfermi.report.page import build_section, page
from hpcfermi.report.style import render
from hpcfermi.report.tables import printable
from hpcfermi.storage.files import write_text

_PRINT_DOTS_PER_INCH = 200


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
def report(
    directories: tuple[Path, ...], target: Path, folder: Path | None, kind: str | None, skip: int
) -> None:
    """One self-contained HTML page of tables and figures, for runs and scans."""
    # The ending keeps a slip of the hand from replacing a job or a run's file.
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise InputError(f"--output {target}: name a file that ends in .html")
    if kind and not folder:
        raise InputError("--format: goes with --figures; name a directory for the figures")
    for option, place in (("--output", target.parent), ("--figures", folder or Path())):
        if blocking := [path for path in (place, *place.parents) if path.is_file()]:
            raise InputError(f"{option}: {blocking[0]} is a file; choose a directory")
    sections = [build_section(directory, skip) for directory in directories]
    target.parent.mkdir(parents=True, exist_ok=True)
    write_text(target, page(sections, skip))
    print(f"wrote {printable(str(target))}")
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        kind = kind or "png"
        for number, (directory, section) in enumerate(zip(directories, sections, strict=True), 1):
            # Safe for LaTeX and for a shell. The number keeps equal names apart.
            stem = re.sub(r"[^A-Za-z0-9]+", "-", f"{number}-{directory.resolve().name[:80]}-")
            for plot in section.plots:
                path = folder / f"{stem}{plot.name.replace('.', '-')}.{kind}"
                path.write_bytes(render(plot.figure, kind, _PRINT_DOTS_PER_INCH))
        count = sum(len(section.plots) for section in sections)
        print(f"wrote {count} figures into {printable(str(folder))}")
    show_warnings(f"{printable(s.title)}: {warning}" for s in sections for warning in s.warnings)
