"""Matrices of several tiles on grids of rows and columns; the checks are in on_grids.py."""

import pytest

from tests.support import python_on_ranks

pytestmark = pytest.mark.ranks


def check(ranks, *checks, height=None):
    options = f"-mat_scalapack_grid_height {height}" if height else ""
    module = "tests.engines.on_grids"
    result = python_on_ranks(ranks, module, *checks, PETSC_OPTIONS=options, timeout=1800)
    assert result.stdout.count("checked") == ranks


def test_two_rows_and_two_columns():
    check(4, "operations 8 37", "wide one")


@pytest.mark.large
@pytest.mark.parametrize(
    ("ranks", "height"), [(1, None), (2, 1), (2, 2), (3, 1), (3, 3), (4, 1), (4, 2), (6, 2), (6, 3)]
)
def test_every_operation_against_numpy(ranks, height):
    check(ranks, "operations 64 263", "operations 5 37", "eigenvalues 8 13 14", height=height)


@pytest.mark.large
@pytest.mark.parametrize("ranks", [1, 2, 3, 4, 6])
def test_determinants_and_a_chain_in_every_layout(ranks):
    check(ranks, "references 64 129 1000", "wide every")


@pytest.mark.large
def test_the_small_references_in_small_tiles():
    check(4, "references 4 0 128")
