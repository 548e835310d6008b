"""Where a report and its figures go, and under which names."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from hpcfermi.report.markup import document
from hpcfermi.report.page import Section
from hpcfermi.report.style import Plot, render
from hpcfermi.storage.files import write_bytes, write_text
from hpcfermi.storage.places import is_free_for, occupied
from hpcfermi.support.errors import InputError

_PRINT_DOTS_PER_INCH = 200
_PAGE_SIGNATURE = rb"<!DOCTYPE html>.*<title>hpcfermi"
_FIGURE_SIGNATURES = {".png": rb"\x89PNG.*Matplotlib", ".pdf": rb"%PDF"}


def check_places(target: Path, folder: Path | None) -> None:
    """Refuse a page or a folder of figures that cannot be written, before any work is done."""
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise InputError(f"--output {target}: name a file that ends in .html")
    check_folder("--output", target.parent)
    check_folder("--figures", folder or Path())


def check_folder(option: str, folder: Path) -> None:
    """Refuse one that cannot be made."""
    if blocking := [path for path in (folder, *folder.parents) if path.is_file()]:
        raise InputError(f"{option}: {blocking[0]} is a file; choose a directory")


def figure_files(
    folder: Path, directories: Sequence[Path], sections: Sequence[Section], kind: str
) -> dict[Path, Plot]:
    """Each figure of each directory's section, under the name NUMBER-DIR-FIGURE.kind."""
    files: dict[Path, Plot] = {}
    for number, (directory, section) in enumerate(zip(directories, sections, strict=True), 1):
        # Safe for LaTeX and for a shell. The number keeps equal names apart.
        stem = re.sub(r"[^A-Za-z0-9]+", "-", f"{number}-{directory.resolve().name[:80]}-")
        files |= {folder / f"{stem}{p.name.replace('.', '-')}.{kind}": p for p in section.plots}
    return files


def write_report(
    target: Path, sections: Sequence[Section], skip: int, figures: Mapping[Path, Plot]
) -> None:
    """Write the page and the figures; or nothing, if one would replace a file of another kind."""
    if not is_free_for(target, _PAGE_SIGNATURE):
        raise occupied("--output", target, "a report")
    write_figures(figures)
    target.parent.mkdir(parents=True, exist_ok=True)
    write_text(target, document(sections, skip))


def write_figures(figures: Mapping[Path, Plot]) -> None:
    """Write all of them; or none, if one would replace a file of another kind."""
    for path in figures:
        if not is_free_for(path, _FIGURE_SIGNATURES[path.suffix]):
            raise occupied("--figures", path, "a figure")
    for path, plot in figures.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_bytes(path, render(plot.figure, path.suffix[1:], _PRINT_DOTS_PER_INCH))
