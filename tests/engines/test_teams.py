"""Ranks that share the time slices, alone and with the rows; the checks are in on_teams.py."""

import pytest

from tests.support import python_on_ranks


def check(ranks, *checks):
    result = python_on_ranks(ranks, "tests.engines.on_teams", *checks)
    assert result.stdout.count("checked") == ranks


@pytest.mark.ranks
def test_on_two_ranks():
    check(2, "algebra", "determinants 0 2000", "pole", "parted", "chains", "site", "memory")


@pytest.mark.ranks
@pytest.mark.parametrize(("ranks", "chains"), [(3, "chains few-slices"), (4, "chains global")])
def test_on_more_ranks(ranks, chains):
    """They crawl on two cores, so they take the other cases only with --large."""
    check(ranks, "algebra", "determinants 0 130", chains, "site")


@pytest.mark.large
@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_everything(ranks):
    check(ranks, "determinants 0 6000", "pole", "chains", "memory")
