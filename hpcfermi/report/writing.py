"""Where a report and its figures go, and under which names."""

import re
from collections.abc import Sequence
from pathlib import Path

from hpcfermi.errors import InputError
from hpcfermi.report.markup import document
from hpcfermi.report.page import Section
from hpcfermi.report.style import render
from hpcfermi.storage.files import write_text

_PRINT_DOTS_PER_INCH = 200


def check_places(target: Path, folder: Path | None) -> None:
    """Refuse a page or a folder of figures that cannot be written, before any work is done."""
    # The ending keeps a slip of the hand from replacing a job or a run's file.
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise InputError(f"--output {target}: name a file that ends in .html")
    for option, place in (("--output", target.parent), ("--figures", folder or Path())):
        if blocking := [path for path in (place, *place.parents) if path.is_file()]:
            raise InputError(f"{option}: {blocking[0]} is a file; choose a directory")


def write_page(target: Path, sections: Sequence[Section], skip: int) -> None:
    """Write the HTML page, and any directories that lead to it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    write_text(target, document(sections, skip))


def write_figures(
    folder: Path, directories: Sequence[Path], sections: Sequence[Section], kind: str
) -> int:
    """Write each figure of each directory's section as NUMBER-DIR-FIGURE.kind; return how many."""
    folder.mkdir(parents=True, exist_ok=True)
    for number, (directory, section) in enumerate(zip(directories, sections, strict=True), 1):
        # Safe for LaTeX and for a shell. The number keeps equal names apart.
        stem = re.sub(r"[^A-Za-z0-9]+", "-", f"{number}-{directory.resolve().name[:80]}-")
        for plot in section.plots:
            path = folder / f"{stem}{plot.name.replace('.', '-')}.{kind}"
            path.write_bytes(render(plot.figure, kind, _PRINT_DOTS_PER_INCH))
    return sum(len(section.plots) for section in sections)
