import json

import numpy as np
import pytest

from hpcfermi.engines.petsc.factors import permutation_is_odd
from hpcfermi.engines.petsc.library import check_scalars
from hpcfermi.spectra.relations import mismatch
from hpcfermi.support.errors import InputError
from tests.support import (
    ROOT,
    assert_same_run,
    hpcfermi,
    hpcfermi_json,
    python_on_ranks,
    reference_field,
    small_job,
    write_job,
)

REFERENCES = ("determinants 0 2000 1 2 default", "spectra")


def check(ranks, *checks, **variables):
    """The checks share one launch, which takes longer to start than most of them to run."""
    result = python_on_ranks(ranks, "tests.engines.on_ranks", *checks, **variables)
    assert result.stdout.count("checked") == ranks


def test_on_one_rank():
    check(1, *REFERENCES)


@pytest.mark.ranks
def test_on_two_ranks():
    check(2, *REFERENCES, "determinants 2001 6000 default", "pole", "degenerate")


@pytest.mark.ranks
def test_on_three_ranks():
    """They crawl on two cores, so they take the other reference cases only with --large."""
    few = ("determinants 0 130 1 2 default", "spectra spin-forward charge")
    check(3, *few, "algebra", "observables")


@pytest.mark.ranks
def test_on_four_ranks():
    check(4, "algebra")


@pytest.mark.ranks
def test_reference_determinants_by_mumps():
    check(2, "determinants 0 130 1 default", PETSC_OPTIONS="-pc_factor_mat_solver_type mumps")


@pytest.mark.large
@pytest.mark.ranks
def test_all_references_on_three_ranks():
    check(3, *REFERENCES)


@pytest.mark.large
@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_large_reference_determinants(ranks):
    check(ranks, "determinants 2001 6000 1 2 default")


@pytest.mark.large
@pytest.mark.ranks
def test_three_dimensional_shell_of_three_thousand_modes(tmp_path):
    settings = {"fermions.dim": 3, "fermions.n_directions": 1000, "fermions.spacing": 0.26}
    settings |= {"time.slices": 4, "field.channel": "charge"}
    assert small_job(settings).theory.modes == 3000
    np.save(tmp_path / "field.npy", reference_field(small_job(settings).theory.field_shape))
    command = ["det", write_job(tmp_path, settings), "--field", tmp_path / "field.npy"]
    local = hpcfermi_json(*command)
    spread = hpcfermi_json(*command, "--set", "run.ranks_per_chain=2", ranks=2)
    print(local, spread)
    assert spread["up"] == pytest.approx(local["up"], abs=1e-8)


def test_parity_of_a_permutation():
    for seed in range(20):
        permutation = np.random.default_rng(seed).permutation(9)
        assert permutation_is_odd(permutation) == (np.linalg.det(np.eye(9)[permutation]) < 0)


@pytest.mark.parametrize("kind", [np.float64, np.complex64])
def test_other_scalars_are_refused(kind):
    with pytest.raises(InputError, match="complex128"):
        check_scalars(kind)


def test_matching_is_one_to_one_but_allows_for_the_cut():
    z = 1 + 1j
    unpaired = np.array([z, z, z.conjugate(), 3])
    assert mismatch(unpaired.conj(), unpaired) > 0.5
    split_by_the_cut = np.array([0.5, z, z, z.conjugate()])
    assert mismatch(split_by_the_cut[:3].conj(), split_by_the_cut) == 0
    assert mismatch(split_by_the_cut[:3].conj(), split_by_the_cut[:3]) > 0.5


@pytest.mark.ranks
@pytest.mark.parametrize(
    "size",
    [
        {"fermions.spacing": 0.5, "fermions.cutoff": 0.3, "run.thermalize": 2, "run.sweeps": 2},
        pytest.param({"run.thermalize": 0, "run.sweeps": 1}, marks=pytest.mark.large),
    ],
    ids=["small", "4289-particles"],
)
def test_two_ranks_that_share_the_rows_of_a_3d_shell_make_one_rank_s_chain(size, tmp_path):
    """The large case takes 20 core-minutes and 3.5 GB."""
    keys = size | {"run.update": "segment", "run.audit": False, "run.chains": 1, "run.seed": 1}
    command = ["run", ROOT / "jobs" / "study" / "sphere.toml"]
    command += [f"--set={key}={json.dumps(value)}" for key, value in keys.items()]
    hpcfermi(*command, "--output", tmp_path / "one", ranks=1, timeout=7200)
    shared = ["--set=run.ranks_per_chain=2", "--set=run.ranks_per_matrix=2"]
    result = hpcfermi(*command, *shared, "--output", tmp_path / "two", ranks=2, timeout=7200)
    assert "engine petsc" in result.stderr
    assert_same_run(tmp_path / "two", tmp_path / "one", 1e-8)
