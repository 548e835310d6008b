"""The table [gas]: each key means what the manual says, and bad input does nothing."""

import math

import numpy as np
import pytest

import hpcfermi
from hpcfermi.continuum.gas import stated_gases
from hpcfermi.search.solving import Request, checked_ledger
from tests import support
from tests.support import EXAMPLE_GAS, ROOT, SMALL

UNITARY = {"dim": 3, "beta_mu": 0.0, "lambda_over_a": 0.0}
COLD = {"dim": 3, "t_over_t_fermi": 0.2}


def gas_of(**keys):
    (gas,) = stated_gases({"gas": keys})
    return gas


def test_each_key_gives_the_same_pair():
    """With m = T = 1 and T = T_F/2, k_F is 2. The pair has a = 1/1.5."""
    ways = [
        {"beta_mu": -1, "lambda_over_a": 1.5 * math.sqrt(2 * math.pi)},
        {"beta_mu": -1, "beta_binding": 2.25},
        {"t_over_t_fermi": 0.5, "inverse_kfa": 0.75},
        {"t_over_t_fermi": 0.5, "binding_over_e_fermi": 1.125},
        {"t_over_t_fermi": 0.5, "log_kfa": math.log(2 / 1.5)},
    ]
    assert [gas_of(dim=2, **keys).length for keys in ways] == pytest.approx([1 / 1.5] * 5)
    densities = [gas_of(dim=dim, **ways[2]).density for dim in (1, 2, 3)]
    assert densities == pytest.approx([4 / math.pi, 2 / math.pi, 8 / (3 * math.pi**2)])


def test_no_binding_is_free_in_fewer_dimensions_and_unitary_in_three():
    gases = [gas_of(dim=dim, beta_mu=0, beta_binding=0) for dim in (1, 2, 3)]
    assert [gas.is_free for gas in gases] == [True, True, False]
    assert gas_of(dim=3, beta_mu=0, lambda_over_a=-math.inf).is_free
    assert gas_of(dim=1, beta_mu=0, lambda_over_a=-1).is_repulsive


def test_a_gas_has_one_name_however_it_is_typed():
    typed = {"lambda_over_a": -0.0, "beta_mu": np.array([0, 0.1 + 0.2, 0.3]), "dim": 3.0}
    names = [gas.name for gas in stated_gases({"gas": typed})]
    assert names == [gas_of(**UNITARY).name, "dim=3,beta_mu=0.3,lambda_over_a=0"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (UNITARY | {"dim": 4}, "gas.dim"),
        (UNITARY | {"dim": True}, "gas.dim"),
        (UNITARY | {"dim": [1, 2]}, "gas.dim"),
        (UNITARY | {"betamu": 1}, "did you mean gas.beta_mu"),
        (UNITARY | {"t_over_t_fermi": 1}, "exactly one of that"),
        (UNITARY | {"beta_binding": 1}, "exactly one of lambda_over_a"),
        ({"dim": 3, "beta_mu": 0}, "exactly one of lambda_over_a"),
        (COLD | {"lambda_over_a": 0}, "exactly one of inverse_kfa"),
        (COLD | {"log_kfa": 1}, "belongs to dim = 2"),
        (COLD | {"binding_over_e_fermi": -1}, "is positive"),
        (COLD | {"inverse_kfa": math.inf}, "bound by more than"),
        (COLD | {"inverse_kfa": 0, "t_over_t_fermi": -1}, "temperature is positive"),
        (COLD | {"inverse_kfa": 0, "t_over_t_fermi": 1e-300}, "ground state"),
        (COLD | {"inverse_kfa": 0, "t_over_t_fermi": 1e-5}, "out of reach"),
        (UNITARY | {"dim": 2, "lambda_over_a": -1}, "no continuum limit"),
        (UNITARY | {"dim": 1, "lambda_over_a": -math.inf}, "infinite repulsion"),
        (UNITARY | {"beta_mu": "0,5"}, "decimal point"),
        (UNITARY | {"beta_mu": math.nan}, "write a number"),
        (UNITARY | {"beta_mu": -200}, "long been ideal"),
        (UNITARY | {"beta_mu": [0, 1e5]}, "beta_mu=100000.*out of reach"),
        (UNITARY | {"beta_mu": []}, "not an empty one"),
        (UNITARY | {"beta_mu": [0, 1], "lambda_over_a": [0, 1]}, "one key at most"),
        ({"gas": UNITARY, "run": {"sweeps": 5}}, "run: .* chooses"),
        (ROOT / "jobs" / "hubbard.toml", "is for `hpcfermi run`"),
    ],
)
def test_a_bad_gas_is_refused_before_any_work(keys, words, tmp_path):
    with pytest.raises(hpcfermi.InputError, match=words):
        hpcfermi.solve(keys, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"accuracy": 2}, "0.02 for 2%"),
        ({"accuracy": math.nan}, "--accuracy"),
        ({"of": "contact"}, "reduced_contact"),
        ({"time": "soon"}, "10m"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_bad_option_is_refused(options, words, tmp_path):
    with pytest.raises(hpcfermi.InputError, match=words):
        hpcfermi.solve(COLD | {"inverse_kfa": 1}, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_gas_and_a_run_keep_out_of_each_others_place(tmp_path):
    free = {"dim": 1, "beta_mu": 0, "lambda_over_a": 0}
    hpcfermi.run(SMALL, tmp_path / "run")
    hpcfermi.solve(free, tmp_path / "gas", seed=1)
    before = support.snapshot(tmp_path)
    for attempt, words in (
        (lambda: hpcfermi.solve(free, tmp_path / "run"), "already in use"),
        (lambda: hpcfermi.solve(free, tmp_path / "gas", seed=2), "--seed"),
        (lambda: hpcfermi.run(SMALL, tmp_path / "gas"), "already in use"),
        (lambda: hpcfermi.scan(SMALL, tmp_path / "gas", {"run.seed": [1, 2]}), "already in use"),
        (lambda: hpcfermi.run(EXAMPLE_GAS, tmp_path / "new"), "for `hpcfermi solve`"),
        (lambda: hpcfermi.load_run(tmp_path / "gas"), "solved gas"),
    ):
        with pytest.raises(hpcfermi.InputError, match=words):
            attempt()
    assert support.snapshot(tmp_path) == before


def test_tight_pairs_get_fixed_numbers_unless_the_wanted_result_needs_mu(tmp_path):
    tables = {"gas": COLD | {"inverse_kfa": [0, 0.5, 1]}}
    plain, wanted = (
        checked_ledger(tables, tmp_path, Request(of=of)).gases for of in (None, "kappa_over_free")
    )
    assert [gas.has_fixed_numbers for gas in plain + wanted] == [False, True, True] + [False] * 3
    assert [a.name == b.name for a, b in zip(plain, wanted, strict=True)] == [True, False, False]


def test_check_guesses_the_measured_gas():
    (point,) = support.hpcfermi_json("check", EXAMPLE_GAS)["points"]
    assert point["t_over_t_fermi"] == pytest.approx(0.636, rel=0.1)
