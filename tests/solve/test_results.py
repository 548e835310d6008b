"""`solve` with real runs, against the Bethe ansatz and closed forms."""

import csv
import io
import json
import math
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.special
import tomli_w

import hpcfermi
from analysis import bethe
from analysis.solve_errors import exact_results
from hpcfermi.closed_forms.virial import in_continuum
from hpcfermi.continuum.gas import stated_gases
from hpcfermi.continuum.ledger import read_ledger
from hpcfermi.continuum.state import RESULTS, as_state, free_gas
from hpcfermi.report.page import build_section
from hpcfermi.report.style import render
from tests import support

LINE = {"dim": 1, "beta_mu": 1.0, "lambda_over_a": 2.0}


def gas_of(keys):
    return stated_gases({"gas": keys})[0]


def write_gas(folder, keys):
    (folder / "gas.toml").write_text(tomli_w.dumps({"gas": keys}))
    return folder / "gas.toml"


def assert_exact(document, keys):
    exact = exact_results(gas_of(keys))
    assert document["reached"] and document["warnings"] == []
    for name, own in document["observables"].items():
        assert own["reliable"] and list(own["budget"]) == ["noise", "lattice", "step", "box"]
        assert own["error"] == pytest.approx(math.hypot(*own["budget"].values()))
        assert own["value"] == pytest.approx(exact[name], abs=3.5 * own["error"] + 1e-5), name


def test_the_bethe_ansatz_has_the_reference_values_and_the_pairs_virial():
    case = support.reference("gas-1d")[1]
    temperature, unit = case["temperature"], math.sqrt(case["mass"] * case["temperature"])
    found = np.multiply(
        bethe.per_volume(case["mu"] / temperature, case["scattering_length"] * unit), unit
    )
    expected = [case["exact"][name] for name in ("density", "energy_density", "dn_dmu", "dm_dh")]
    assert found[[0, 1, 3, 4]] * temperature ** np.array([0, 1, -1, -1]) == pytest.approx(
        expected, rel=3e-4
    )
    density, _, contact, *_ = bethe.per_volume(-7, 0.7)
    pair, squared = in_continuum(1, 1.0, 1.0, -0.35, True), math.exp(-14)
    added = (density - free_gas(1, -7).density) / 2
    assert (added, contact) == pytest.approx(
        [squared * pair.log_z, squared * pair.contact], rel=3e-3
    )


@pytest.mark.parametrize(("dim", "over_a"), [(1, -2.0), (1, 2.0), (2, 1.5), (3, -1.0), (3, 2.0)])
def test_the_pressure_is_that_of_the_virial_series(dim, over_a):
    gas, z = gas_of({"dim": dim, "beta_mu": -2.0, "lambda_over_a": over_a}), math.exp(-2)
    free, pair = (
        free_gas(dim, -2.0),
        in_continuum(dim, 1.0, 1.0, gas.strength, not gas.is_repulsive),
    )
    values = [free.density + 2 * z**2 * pair.log_z, free.energy + z**2 * pair.energy]
    state = as_state(-2.0, [*values, z**2 * pair.contact, 1, 1])
    expected = 1 + z**2 * pair.log_z / (2 / dim * free.energy)
    assert RESULTS["pressure_over_free"].value(gas, state) == pytest.approx(expected)


def test_a_free_plane_has_its_closed_forms_in_a_box_with_shells(tmp_path):
    keys = {"dim": 2, "t_over_t_fermi": 0.25, "binding_over_e_fermi": 0}
    found = hpcfermi.solve(keys, tmp_path, 0.002, of="energy_over_free")["observables"]
    mu, share = math.log(math.expm1(4)), -math.expm1(-4)
    energy = -scipy.special.spence(1 + math.exp(mu)) / 4
    exact = [1, 0.25, mu / 4, energy / 2, 0, share, share, 1, 2 * energy - mu]
    for own, value in zip(found.values(), exact, strict=True):
        assert own["value"] == pytest.approx(value, abs=2 * own["error"] + 1e-9)
        assert own["reliable"] and own["error"] < 0.005


@pytest.mark.parametrize(
    "keys",
    [
        support.large({"dim": 1, "t_over_t_fermi": 0.6, "inverse_kfa": -0.5}),
        {"dim": 1, "t_over_t_fermi": 0.6, "binding_over_e_fermi": 0.5},
        support.large({"dim": 1, "t_over_t_fermi": 2.0, "binding_over_e_fermi": 9.0}),
    ],
    ids=["repulsion", "attraction", "molecules"],
)
def test_a_line_of_given_density_is_that_of_the_bethe_ansatz(keys, tmp_path):
    found = hpcfermi.solve(keys, tmp_path, 0.05, seed=1)
    assert_exact(found, keys)
    assert len(found["left_out"]) == 6 * (keys.get("binding_over_e_fermi") == 9)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    directory = tmp_path_factory.mktemp("line")
    return directory, hpcfermi.solve(LINE, directory, 0.012, seed=1)


def test_it_goes_on_for_a_finer_accuracy_and_not_for_the_same(solved):
    directory, first = solved
    assert_exact(first, LINE)
    before = support.snapshot(directory)
    assert hpcfermi.solve(LINE, directory, 0.012) == first
    assert support.snapshot(directory) == before
    finer = hpcfermi.solve(LINE, directory, 0.003)
    assert_exact(finer, LINE)
    own = finer["observables"]["density_over_free"]
    assert (
        0.002
        < own["error"] / own["value"]
        <= 0.003
        < first["observables"]["density_over_free"]["error"]
    )
    runs = [{run for own in d["lattices"] for run in own["runs"]} for d in (first, finer)]
    assert runs[0] <= runs[1]


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGUSR1, 75)])
def test_after_a_stop_it_ends_as_if_there_had_been_none(number, status, solved, tmp_path):
    command = "solve", write_gas(tmp_path, LINE), "--output", tmp_path / "out", "--accuracy", 0.012
    with support.start(*command, "--seed", 1) as job:
        while job.poll() is None and not list(tmp_path.glob("out/*/1-*/progress.json")):
            time.sleep(0.02)
        job.send_signal(number)
        job.communicate()
    assert job.returncode == status
    assert not support.hpcfermi_json("status", tmp_path / "out")["finished"]
    assert support.hpcfermi_json(*command)["observables"] == solved[1]["observables"]


def test_it_stops_at_its_time_with_what_it_has_and_says_so_early(tmp_path, capsys):
    hpcfermi.solve(LINE, tmp_path, 0.1, seed=1)
    found = hpcfermi.solve(LINE, tmp_path, 1e-4, time="3s")
    assert "out of reach in this --time" in capsys.readouterr().err
    assert not found["reached"] and found["findings"][-1]["code"] == "accuracy"
    own = found["observables"]["density_over_free"]
    exact = exact_results(gas_of(LINE))["density_over_free"]
    assert own["value"] == pytest.approx(exact, abs=3.5 * own["error"])
    before = sorted(tmp_path.glob("*/*/measurements/*"))
    assert all(hpcfermi.solve(LINE, tmp_path, 0.1)["reached"] for _ in range(2))
    assert sorted(tmp_path.glob("*/*/measurements/*")) == before
    for _ in range(3):
        nothing = hpcfermi.solve(LINE, tmp_path / "none", time=0)
    assert (nothing["observables"], nothing["findings"][-1]["code"]) == ({}, "too-short")
    assert len(read_ledger(tmp_path / "none").book(gas_of(LINE)).entries) == 1


@pytest.mark.parametrize(
    "keys",
    [
        {"dim": 1, "beta_mu": -7.0, "beta_binding": 7.0},
        {"dim": 1, "beta_mu": -6.0, "lambda_over_a": -3.0},
        {"dim": 1, "t_over_t_fermi": 2e5, "binding_over_e_fermi": 1e6},
    ],
)
def test_a_box_that_would_hardly_hold_a_pair_gives_way_to_the_virial_series(keys, tmp_path):
    found, exact = hpcfermi.solve(keys, tmp_path), exact_results(gas_of(keys))
    assert found["reached"] and (found["method"], found["lattices"]) == ("virial series", [])
    for name, own in found["observables"].items():
        # The second term is the precision of the Bethe ansatz's derivatives.
        assert abs(own["value"] - exact[name]) < 2 * own["error"] + 2e-4 * abs(exact[name]), name
        assert own["error"] < 0.02 * abs(own["value"])


def test_a_cold_free_line_is_reliable_at_any_accuracy(tmp_path):
    found = hpcfermi.solve({"dim": 1, "t_over_t_fermi": 0.1, "inverse_kfa": 0}, tmp_path, 0.001)
    own = found["observables"]["density_over_free"]
    assert found["warnings"] == [] and abs(own["value"] - 1) < own["error"] < 1e-3


@pytest.mark.parametrize("pattern", ["measurements/*.h5", "run.h5"])
def test_a_damaged_lattice_is_left_out_by_name(pattern, tmp_path):
    shutil.copytree(support.ROOT / "tests" / "storage" / "solved3", tmp_path / "gas")
    next(tmp_path.glob(f"gas/*/1-*/{pattern}")).write_bytes(b"cut short")
    found = support.hpcfermi_json("analyze", tmp_path / "gas")
    assert [own["code"] for own in found["findings"]] == ["left-out", "untested"]
    assert "/1-box=" in found["warnings"][0] and not found["reached"]


@pytest.mark.ranks
def test_a_curve_on_two_ranks_by_its_batch_script_with_its_table_and_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = LINE | {"beta_mu": [0.0, 2.0]}
    launcher = " ".join(support.launcher(2)[:-2])
    options = "--accuracy", 0.03, "--launcher", launcher, "--node-cores", 2, "--output", "out"
    Path("job.sbatch").write_text(
        support.hpcfermi("slurm", write_gas(tmp_path, keys), *options).stdout
    )
    printed = support.execute(["bash", "job.sbatch"], SLURM_JOB_ID="1", SLURM_NTASKS="2").stdout
    assert "P/P₀" in printed and "E_B = 1/ma²" in printed

    points, ledger = support.hpcfermi_json("analyze", "out")["points"], read_ledger(Path("out"))
    assert {entry.chains for book in ledger.books.values() for entry in book.entries} == {2}
    exact = [exact_results(gas)["density_over_free"] for gas in ledger.gases]
    found = [point["observables"]["density_over_free"] for point in points]
    assert all(
        abs(own["value"] - x) < 5 * own["error"] < 0.15 * x
        for own, x in zip(found, exact, strict=True)
    )
    rows = csv.DictReader(io.StringIO(support.hpcfermi("analyze", "out", "--csv").stdout))
    errors = [float(row["error"]) for row in rows if row["observable"] == "density_over_free"]
    assert errors == [own["error"] for own in found]

    plots = {plot.name: plot.figure for plot in build_section(Path("out"), 0).plots}
    assert list(plots) == [
        "curve",
        *(f"{n}-{i}" for i in (1, 2) for n in ("limit", "tail", "structure")),
    ]
    drawn = plots["curve"].axes[0].containers[0].lines[0].get_ydata()
    assert list(drawn) == [own["value"] for own in found]
    assert all(render(figure, "png", 30) for figure in plots.values())


def test_a_stored_gas_opens():
    folder = support.ROOT / "tests" / "storage"
    stored = json.loads((folder / "solved3.json").read_text())
    found = support.hpcfermi_json("analyze", folder / "solved3")
    assert found["reached"] and found["warnings"] == []
    assert [own["measurements"] for own in found["lattices"]] == stored["measurements"]
    for name, (value, error) in stored["observables"].items():
        assert found["observables"][name]["value"] == pytest.approx(value, abs=error + 1e-9)
