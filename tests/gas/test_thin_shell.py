"""Setting up a thin shell: the advice of `check`, and matching its coupling with `tune`."""

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize

from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.planning.loading import load_job
from hpcfermi.planning.thin_shell import advised_shell
from hpcfermi.search.coupling import Reading, search, tune_coupling
from hpcfermi.search.trials import Trials
from hpcfermi.support.errors import InputError, RunError
from tests.support import ROOT, SMALL, cautions, hpcfermi, hpcfermi_json, write_job
from tests.transfer import hubbard

THIN = ROOT / "jobs" / "thin-shell.toml"
RING = {
    "fermions": {"geometry": "cubic", "dim": 1, "sites": 3, "mass": 0.5, "mu": 1.5},
    "time": {"temperature": 1.0, "slices": 6},
    "field": {"coupling": 1.0},
    "run": {"seed": 1, "chains": 1, "sweeps": 400},
}


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("temperature", [0.105, 0.07, 0.031])
def test_the_advised_shell_holds_the_free_gas_of_the_bulk(dim, temperature):
    settings = {"fermions.dim": dim, "time.temperature": temperature, "field.contact_coupling": 2}
    job = load_job(THIN, settings | advised_shell(load_job(THIN, settings)))
    assert cautions(job) == []

    def thermal(p):
        return 1 / (2 * temperature * np.cosh((p**2 - 1) / (2 * temperature)) ** 2)

    found = thermal(np.linalg.norm(job.geometry.momenta(), axis=1)).sum() / job.theory.volume
    bulk = scipy.integrate.quad(lambda p: p ** (dim - 1) * thermal(p), 0, 3, points=[1])[0]
    bulk *= (2, 2 * np.pi, 4 * np.pi)[dim - 1] / (2 * np.pi) ** dim
    assert found == pytest.approx(bulk, rel=0.01)


def test_check_advises_a_shell_only_for_a_cold_gas():
    words = "fermions.spacing = 0.02, fermions.cutoff = 0.0726, time.slices = 15"
    assert words in hpcfermi("check", THIN, "--set", "time.temperature=0.02").stdout
    assert advised_shell(load_job(THIN, {"field.contact_coupling": 4 * np.pi}))["time.slices"] == 32
    assert advised_shell(load_job(THIN, {"time.temperature": 0.13})) is None
    assert advised_shell(load_job(RING)) is None
    assert advised_shell(load_job(THIN, {"fermions.mu": 1.6})) is None
    assert advised_shell(load_job(THIN, {"fermions.cutoff": None, "fermions.sites": 41})) is None


def test_tune_finds_the_exact_coupling_and_writes_the_job(tmp_path):
    def exact(coupling):
        return hubbard(3, coupling, -0.5).averages(1.0, 6)["spin_susceptibility"]

    result = hpcfermi_json("tune", write_job(tmp_path, tables=RING), "--dm-dh", exact(3.0))
    assert abs(result["contact_coupling"] - 3) < 4 * result["error"] < 1
    assert len(result["runs"]) > 1
    expected = load_job(RING, {"field.contact_coupling": result["contact_coupling"]})
    assert load_job(result["job"]) == expected


def screened(coupling):
    """Stoner's law with a coupling that saturates, and a spin gap under a strong attraction."""
    return 1 / (1 - coupling / (2 + 0.7 * coupling)) if coupling > 0 else np.exp(coupling / 2)


@pytest.mark.parametrize(("answer", "start"), [(0.3, 0.0), (1.5, 0.2), (1.5, 3.0), (-2.0, 1.0)])
def test_the_error_of_the_coupling_covers_the_truth(answer, start):
    random, misses = np.random.default_rng(0), []

    def measure(_, coupling):
        value = screened(coupling)
        return Reading(coupling, value * random.normal(1, 0.01), 0.01 * value)

    for _ in range(300):
        found = search(Reading(0.0, 1.0), start, screened(answer), measure)
        misses.append((found["contact_coupling"] - answer) / found["error"])
    assert abs(np.mean(misses)) < 0.3 and 0.7 < np.std(misses) < 1.3


def test_a_closed_shell_does_not_send_the_search_far_away():
    def measure(_, coupling):
        return Reading(coupling, 0.01 * np.exp(coupling), 1e-4 * np.exp(coupling))

    found = search(Reading(0.0, 0.01), 1.0, 0.2, measure, stride=1.0)
    assert max(run["contact_coupling"] for run in found["runs"]) < 4
    assert found["contact_coupling"] == pytest.approx(np.log(20), abs=0.01)


def test_a_target_out_of_reach_or_an_unreliable_run_gives_no_coupling():
    with pytest.raises(RunError, match="no coupling within 20 runs"):
        search(Reading(0.0, 1.0), 1.0, 3.0, lambda _, g: Reading(g, 1 + np.tanh(g), 0.01))
    with pytest.raises(RunError, match="not reliable there: too short"):
        search(Reading(0.0, 1.0), 1.0, 2.0, lambda _, g: Reading(g, 2, 0.01, False, ("too short",)))


@pytest.mark.parametrize(
    ("tables", "settings", "target", "words"),
    [
        (SMALL, {}, 1.0, "has no dm_dh"),
        (RING, {}, -1.0, "positive and finite"),
        (RING, {}, np.nan, "positive and finite"),
        (RING, {"time.temperature": 0.05, "time.slices": 100}, 1.0, "hardly responds"),
    ],
)
def test_tune_refuses_before_it_writes(tables, settings, target, words, tmp_path):
    with pytest.raises(InputError, match=words):
        tune_coupling(
            Trials(world(), tables, settings, tmp_path / "new.toml", StopRequest()), target
        )
    assert not list(tmp_path.iterdir())
