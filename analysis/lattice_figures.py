"""Redraws the lattice figures of arXiv:0905.0124 from the modes and vertices that runs use.

Usage: python analysis/lattice_figures.py [DIRECTORY] [--format png|pdf]
"""

import argparse
import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from hpcfermi.model.job import Job
from hpcfermi.planning.loading import load_job
from hpcfermi.report.style import COLOURS, GREY, add_legend, render
from hpcfermi.support.arrays import Array

P_FERMI = 10.0
TRANSFER = np.array([3.0, 2.0])
# Each keeps (N_p + ½)δp at the paper's Λ = 4.
SHRINKING = ((8 / 3, 1), (8 / 5, 2), (8 / 7, 3), (8 / 9, 4))


def lattice_job(spacing: float, n_radial: int, n_transverse: int | None = None) -> Job:
    """A shell in two dimensions, or patches. The time lattice and the coupling play no part."""
    fermions: dict[str, Any] = {"p_fermi": P_FERMI, "spacing": spacing, "n_radial": n_radial}
    field: dict[str, Any] = {"coupling": 1.0}
    if n_transverse:
        fermions |= {"geometry": "patches", "n_transverse": n_transverse}
    else:
        field["umklapp"] = False
    time = {"temperature": 10.0, "slices": 4}
    return load_job({"fermions": fermions, "time": time, "field": field})


def shell_pairs(job: Job, transfer: Array, mirrored: bool = False) -> Array:
    """The pairs of modes (P, Q) that read the field at an absolute momentum transfer.

    `mirrored` negates both residual momenta: those are the pairs that the symmetrized vertex adds.
    """
    basis: Any = job.with_keys("ensemble", {"vertex": "symmetrized"}).theory.basis
    momenta = basis.vertex_momenta[mirrored]
    # The paper's transfer is no multiple of δp, so subtract it and look for component 0.
    return np.argwhere(
        basis.transfers(momenta, slice(None), transfer / job["fermions.spacing"]) == 0
    )


def patch_pairs(job: Job, transfer: tuple[int, int]) -> Array:
    """The pairs of modes that read the field at a transfer in units of δp."""
    basis: Any = job.theory.basis
    table = basis.transfers(basis.momenta, slice(None))
    return np.argwhere(table == np.ravel_multi_index(transfer, job.theory.lattice, mode="wrap"))


def _canvas(rows: int, columns: int, inches: tuple[float, float]) -> tuple[Figure, Array]:
    figure = Figure(figsize=inches)
    figure.set_layout_engine("constrained", h_pad=0.08, w_pad=0.08)
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def _draw_modes(axes: Any, points: Array, title: str) -> None:
    axes.plot(*points.T, "o", color=GREY, markersize=2.2, label="fermion mode")
    axes.set(xlabel="$p_x$", ylabel="$p_y$", aspect="equal", title=title)


def _draw_fermi_circle(axes: Any) -> None:
    circle = P_FERMI * np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    axes.plot(circle.real, circle.imag, color=COLOURS[5], zorder=0, label="Fermi surface")


def _draw_shell(axes: Any, job: Job, title: str) -> Array:
    points = job.theory.basis.momenta * job["fermions.spacing"]
    _draw_modes(axes, points, title)
    _draw_fermi_circle(axes)
    axes.set(xlim=(-15, 15), ylim=(-15, 15))
    return points


def _draw_pairs(axes: Any, points: Array, pairs: Array, label: str, second: bool = False) -> None:
    """An arrow from Q to P for each pair."""
    ends, starts = points[pairs.T]
    colour = COLOURS[0 if second else 1]
    scale = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "inches", "width": 0.012}
    axes.quiver(*starts.T, *(ends - starts).T, color=colour, headwidth=5, zorder=3, **scale)
    axes.plot([], [], color=colour, label=label)


def polar_lattice() -> Figure:
    """The modes near the Fermi surface."""
    figure, (axes,) = _canvas(1, 1, (4.6, 4.9))
    _draw_shell(axes, lattice_job(P_FERMI / 8, 2), "$δp = p_F/8$,  $Λ = p_F/4$")
    return figure


def shrinking_spacing() -> Figure:
    """More and more pairs read one component of the field as δp shrinks."""
    figure, grid = _canvas(2, 2, (8.2, 8.5))
    for axes, (spacing, n_radial) in zip(grid, SHRINKING, strict=True):
        job = lattice_job(spacing, n_radial)
        pairs = shell_pairs(job, TRANSFER)
        title = f"$δp = 8/{2 * n_radial + 1}$,  $N_p = {n_radial}$:  {len(pairs)} pairs"
        _draw_pairs(axes, _draw_shell(axes, job, title), pairs, "within $δp/2$ of $k = (3, 2)$")
    return figure


def symmetrized_vertex() -> Figure:
    """The pairs of the full vertex, and those that symmetrizing adds."""
    figure, (left, right) = _canvas(1, 2, (8.2, 5.0))
    job, label = lattice_job(2.0, 2), "within $δp/2$ of $k = (3, 2)$"
    full, mirrored = ({*map(tuple, shell_pairs(job, TRANSFER, flag))} for flag in (False, True))
    points = _draw_shell(left, job, f"full vertex:  {len(full)} pairs")
    _draw_shell(right, job, f"symmetrized vertex:  {len(full | mirrored)} pairs")
    for axes in (left, right):
        _draw_pairs(axes, points, np.array(sorted(full)), label)
    _draw_pairs(right, points, np.array(sorted(mirrored - full)), "added by symmetrizing", True)
    return figure


def antipodal_patches() -> Figure:
    """Two small patches, on the Fermi surface and flattened."""
    figure, (curved, flat) = _canvas(2, 1, (7.4, 5.9))
    job = lattice_job(1.0, 2, n_transverse=6)
    modes = job.theory.basis
    side = np.repeat([1, -1], job.theory.modes // 2)
    radial, across = (side[:, None] * modes.momenta).T
    polar = side * (P_FERMI + radial) * np.exp(1j * across / P_FERMI)
    _draw_modes(curved, np.stack([polar.real, polar.imag], axis=1), "in polar coordinates")
    _draw_fermi_circle(curved)
    points = modes.momenta + np.outer(side, [P_FERMI, 0])
    _draw_modes(flat, points, "flattened, and periodic in $u$")
    flat.vlines([-P_FERMI, P_FERMI], -5, 5, color=COLOURS[5], zorder=0)
    pairs = patch_pairs(job, (3, 2))
    direct = modes.momenta[pairs[:, 0], 1] - modes.momenta[pairs[:, 1], 1] == 2
    _draw_pairs(flat, points, pairs[direct], "$k = (3, 2)\\,δp$")
    _draw_pairs(flat, points, pairs[~direct], "the same, across the boundary", True)
    for axes in (curved, flat):
        axes.set(xlim=(-13.5, 13.5), ylim=(-4.2, 4.2))
    flat.set_ylabel("$u$")
    return figure


FIGURES = {
    "polar": polar_lattice,
    "pairs": shrinking_spacing,
    "symmetrized": symmetrized_vertex,
    "patches": antipodal_patches,
}


def save_small(figure: Figure, path: Path) -> None:
    """Write a figure for the documentation, as PNG or PDF by the path's ending."""
    content = render(figure, path.suffix[1:], 100)
    if path.suffix == ".png":
        # A palette makes the file smaller, and this method keeps the rare colours.
        image = Image.open(io.BytesIO(content)).convert("RGB")
        image.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    else:
        path.write_bytes(content)


def write_figures(directory: Path, kind: str) -> None:
    """Write each figure as lattice-NAME."""
    directory.mkdir(parents=True, exist_ok=True)
    for name, draw in FIGURES.items():
        add_legend(figure := draw())
        save_small(figure, directory / f"lattice-{name}.{kind}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Redraw the paper's lattice figures.")
    default = Path(__file__).parent.parent / "docs" / "figures"
    parser.add_argument("directory", nargs="?", type=Path, default=default)
    parser.add_argument("--format", choices=["png", "pdf"], default="png")
    arguments = parser.parse_args()
    write_figures(arguments.directory, arguments.format)
