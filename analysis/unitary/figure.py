"""Draws the README's picture from the table of the unitary gas in docs/validation.md.

.venv/bin/python -m analysis.unitary.figure
"""

import re
from pathlib import Path

import numpy as np

from analysis.unitary.tables import MEASURED
from hpcfermi.report.style import GREY, marks, panels

DOCS = Path(__file__).parents[2] / "docs"
_LABELS = "density, $n/n_0$", "pressure, $P/P_0$", "entropy, $S/N$"


def _with_error(entry: str) -> tuple[float, float]:
    """Of an entry such as 1.427(15)."""
    value, digits = entry.strip(" )").split("(")
    return float(value), int(digits) / 10 ** len(value.partition(".")[2])


def draw(path: Path) -> None:
    """Our values as points, and the measured ones as a line."""
    page = (DOCS / "validation.md").read_text(encoding="utf-8").replace("−", "-")
    (table,) = re.findall(r"\| βμ \|.*\n.*\n((?:\|.*\n)+)", page)
    rows = [line.split("|")[1:] for line in table.splitlines()]
    figure, grid = panels(3, stretch=0.85)
    for column, (axes, label) in enumerate(zip(grid, _LABELS, strict=True), 1):
        measured = [own[column] for own in MEASURED.values()]
        axes.plot(list(MEASURED), measured, color=GREY, linewidth=1, label="Ku et al.")
        values, errors = np.transpose([_with_error(row[2 * column - 1]) for row in rows])
        places = [float(row[0]) for row in rows]
        axes.errorbar(places, values, errors, capsize=2, label="hpcfermi", **marks(0))
        axes.set(xlabel="$βμ$", ylabel=label)
    grid[0].legend(frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    draw(DOCS / "figures" / "unitary.png")
