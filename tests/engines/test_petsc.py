import numpy as np
import pytest

from hpcfermi.engines.petsc.factors import permutation_is_odd
from hpcfermi.engines.petsc.library import check_scalars
from hpcfermi.errors import InputError
from hpcfermi.model.spectra import mismatch
from tests.support import hpcfermi_json, python_on_ranks, reference_field, small_job, write_job

# Three ranks crawl on two cores, so they take only some of the cases by default.
RANKS = [
    1,
    pytest.param(2, marks=pytest.mark.ranks),
    pytest.param(3, marks=[pytest.mark.ranks, pytest.mark.large]),
]


def check(ranks, *arguments, **variables):
    result = python_on_ranks(ranks, "tests.engines.on_ranks", *arguments, **variables)
    assert result.stdout.count("checked") == ranks


@pytest.mark.parametrize("ranks", RANKS)
def test_reference_determinants(ranks):
    check(ranks, "determinants", 0, 2000, 1, 2, "default")


@pytest.mark.ranks
def test_small_reference_determinants_on_three_ranks():
    check(3, "determinants", 0, 130, 1, 2, "default")


@pytest.mark.ranks
def test_reference_determinants_of_the_paper_and_the_coldest_case():
    check(2, "determinants", 2001, 6000, "default")


@pytest.mark.large
@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_large_reference_determinants(ranks):
    check(ranks, "determinants", 2001, 6000, 1, 2, "default")


@pytest.mark.ranks
def test_reference_determinants_by_mumps():
    check(2, "determinants", 0, 130, 1, "default", PETSC_OPTIONS="-pc_factor_mat_solver_type mumps")


@pytest.mark.parametrize("ranks", RANKS)
def test_reference_spectra(ranks):
    check(ranks, "spectra")


@pytest.mark.ranks
def test_a_reference_spectrum_of_each_channel_on_three_ranks():
    check(3, "spectra", "spin-forward", "charge")


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("name", "ranks"),
    [("algebra", 3), ("algebra", 4), ("observables", 3), ("pole", 2), ("degenerate", 2)],
)
def test_distributed(name, ranks):
    check(ranks, name)


@pytest.mark.large
@pytest.mark.ranks
def test_three_dimensional_shell_of_three_thousand_modes(tmp_path):
    settings = {"fermions.dim": 3, "fermions.n_directions": 1000, "fermions.spacing": 0.26}
    settings |= {"time.slices": 4, "field.channel": "charge"}
    assert small_job(settings).modes == 3000
    np.save(tmp_path / "field.npy", reference_field(small_job(settings).field_shape))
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
