"""The pairs that the figures draw, against the paper's definitions written out."""

import itertools

import numpy as np
import pytest
from PIL import Image

from analysis import lattice_figures as figures


def pairs_by_definition(job, sign):
    spacing, count, n_radial = (
        job[f"fermions.{k}"] for k in ("spacing", "n_directions", "n_radial")
    )
    points = [
        (10 + sign * step * spacing) * np.exp(2j * np.pi * direction / count)
        for direction in range(count)
        for step in range(-n_radial, n_radial + 1)
    ]
    return np.argwhere(np.abs(np.subtract.outer(points, points) - (3 + 2j)) < spacing / 2 - 1e-8)


@pytest.mark.parametrize(("spacing", "n_radial"), [*figures.SHRINKING, (2.0, 2)])
@pytest.mark.parametrize("mirrored", [False, True])
def test_shell_pairs(spacing, n_radial, mirrored):
    job = figures.lattice_job(spacing, n_radial)
    expected = pairs_by_definition(job, -1 if mirrored else 1)
    assert len(expected)
    np.testing.assert_array_equal(figures.shell_pairs(job, figures.TRANSFER, mirrored), expected)


def test_patch_pairs():
    modes = list(enumerate(itertools.product((1, -1), range(-2, 3), range(-3, 3))))
    expected = [
        [p, q]
        for (p, (side, j, u)), (q, (other, i, v)) in itertools.product(modes, modes)
        if side == other and side * (j - i) == 3 and side * (u - v) % 6 == 2
    ]
    assert figures.patch_pairs(figures.lattice_job(1.0, 2, 6), (3, 2)).tolist() == expected


def test_every_figure_is_written(tmp_path):
    figures.write_figures(tmp_path, "png")
    for name in ("polar", "pairs", "symmetrized", "patches"):
        with Image.open(tmp_path / f"lattice-{name}.png") as image:
            assert len(image.getcolors()) > 10
