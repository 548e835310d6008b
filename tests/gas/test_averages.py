"""Chains of the Cartesian gas and of attractive models, against exact transfer operators."""

import numpy as np
import pytest

import hpcfermi
from tests.exact import Fock
from tests.support import reference

CASES = {case["name"]: case for case in reference("gas-averages")}
UPDATES = ("global", "segment", "slice", "site", "single")
# These also run without --large.
QUICK = {("line", "segment"), ("line-attractive", "slice"), ("ring-attractive", "site")}
# Each limit on an error keeps its comparison able to fail.
LIMITS = {
    "filling": 0.02,
    "kinetic_energy": 0.02,
    "compressibility": 0.07,
    "spin_susceptibility": 0.07,
}
SHIFTED = {"field.distribution": "gaussian", "field.channel": "charge", "field.shift": "auto"}


def assert_exact(name, folder, sweeps, settings):
    run = {"run.seed": 1, "run.chains": 1, "run.thermalize": 30, "run.sweeps": sweeps}
    summary = hpcfermi.run(CASES[name]["job"], folder, run | settings).summary()
    assert summary["audit"]["status"] == "passed"
    for key, largest in LIMITS.items():
        found = summary["observables"][key]
        assert abs(found["value"] - CASES[name]["exact"][key]) < 4 * found["error"], (key, found)
        assert found["error"] < largest, (key, found)
        assert found["reliable"], (key, found)
    return summary


@pytest.mark.parametrize(
    ("name", "update"),
    [
        pytest.param(name, update, marks=[] if (name, update) in QUICK else pytest.mark.large)
        for name in CASES
        for update in UPDATES
    ],
)
def test_reference_averages(name, update, tmp_path):
    sweeps = 1200 if update in ("global", "segment") else 600
    # Pairs enter and leave the ring slowly unless single sites change.
    sweeps *= 3 if name == "ring-attractive" and update not in ("site", "single") else 1
    assert_exact(name, tmp_path, sweeps, {"run.update": update})


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        pytest.param("line", {"field.sites": 12}, marks=pytest.mark.large),
        ("line-full", SHIFTED),
        pytest.param(
            "line",
            SHIFTED | {"field.shift": 0.06, "run.update": "segment"},
            marks=pytest.mark.large,
        ),
        pytest.param(
            "line-attractive",
            {"field.channel": "spin", "run.update": "site"},
            marks=pytest.mark.large,
        ),
    ],
    ids=["more-sites", "saddle", "any-shift", "attraction-in-spin"],
)
def test_averages_do_not_depend_on_sites_channel_or_shift(name, settings, tmp_path):
    assert_exact(name, tmp_path, 1200 if "field.sites" in settings else 600, settings)


def test_the_saddle_lifts_the_average_phase_and_is_stored(tmp_path):
    settings = {"fermions.dim": 2, "fermions.spacing": 0.5, "fermions.cutoff": 1.0}
    settings |= {"field.contact_coupling": 2.0, "run.measure": "phase", "run.seed": 1}
    settings |= SHIFTED | {"run.audit": False, "run.sweeps": 60}
    runs = [
        hpcfermi.run(CASES["line"]["job"], tmp_path / str(s), settings | {"field.shift": s})
        for s in (0.0, "auto")
    ]
    plain, shifted = (run.summary()["observables"]["average_phase"] for run in runs)
    assert abs(plain["value"]) < 4 * plain["error"] < 0.8 < shifted["value"]
    assert runs[1].job["field"]["shift"] > 0


def test_the_gas_observables_against_exact_diagonalization(tmp_path):
    """The Hamiltonian is written here in the continuum's terms: plane waves, μ and g."""
    settings = {"fermions.sites": 3, "fermions.mu": 0.9, "fermions.spacing": 1.0}
    settings |= {"time.slices": 24, "time.temperature": 0.6, "run.seed": 1, "run.sweeps": 1000}
    run = hpcfermi.run(CASES["line-full"]["job"], tmp_path, settings | {"run.audit": False})
    fock, length, beta = Fock(run._ensemble.job), 2 * np.pi, 1 / 0.6
    coupling = 1 / (0.5 * (1 + 1 / (np.pi * 1.5)))
    waves = np.exp(2j * np.pi * np.outer(range(3), [-1, 0, 1]) / 3) / np.sqrt(length)
    densities = [[fock.one(c, np.outer(w.conj(), w)) for w in waves] for c in (fock.up, fock.down)]
    pairs = sum(up @ down for up, down in zip(*densities, strict=True)) / 3
    energy = fock.both(np.diag([1.0, 0.0, 1.0])) + coupling * length * pairs
    up, down = (fock.one(c, np.eye(3)) for c in (fock.up, fock.down))
    levels, states = np.linalg.eigh(energy - 0.9 * (up + down))

    def mean(operator):
        diagonal = np.diag(states.conj().T @ operator @ states).real
        return np.average(diagonal, weights=np.exp(-beta * levels))

    exact = {
        "density": mean(up + down) / length,
        "dn_dmu": beta * (mean((up + down) @ (up + down)) - mean(up + down) ** 2) / length,
        "dm_dh": beta * mean((up - down) @ (up - down)) / length,
        "energy_density": mean(energy) / length,
        "contact": (0.5 * coupling) ** 2 * mean(pairs),
    }
    for name, value in exact.items():
        found = run.observable(name)
        assert abs(found.value - value) < 4 * found.dvalue < 0.1 * value, (name, found, value)


def test_a_free_shell_counts_its_frozen_modes(tmp_path):
    settings = {"fermions.dim": 2, "fermions.spacing": 0.25, "fermions.cutoff": 0.6}
    settings |= {"time.temperature": 0.08, "field.contact_coupling": 0.0, "run.sweeps": 5}
    settings |= {"run.thermalize": 0, "run.audit": False}
    run = hpcfermi.run(CASES["line"]["job"], tmp_path, settings)
    steps = 0.25 * np.arange(-20, 21)
    filled = (1 - np.tanh((np.add.outer(steps**2, steps**2) - 1) / 0.16)) / 2
    assert run.observable("density").value == pytest.approx(
        2 * filled.sum() / (8 * np.pi) ** 2, 1e-5
    )
    variance = 2 * (filled * (1 - filled)).sum()
    assert run.observable("dn_dmu").value == pytest.approx(variance / 0.08 / (8 * np.pi) ** 2, 1e-4)
