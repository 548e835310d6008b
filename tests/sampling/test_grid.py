"""From warm to very cold: every value is right or marked not reliable, and the advice works."""

import collections
import itertools

import pytest

import hpcfermi
from hpcfermi.planning.loading import load_job
from tests.rings import exact, ring
from tests.support import small_job

BETAS, COUPLINGS, MUS, STARTS = (
    (1, 4, 10, 20, 40),
    (1.0, 4.0, 8.0, -4.0),
    (0.0, -1.0),
    ("hot", "cold"),
)
# A single chain has no other to disagree with.
CHAINS = {"hot": 2, "cold": 1}
GRID = {
    (beta, coupling, mu, start): ring(
        beta, coupling, mu, start=start, seed=seed, chains=CHAINS[start], sweeps=200
    )
    for seed, (beta, coupling, mu, start) in enumerate(
        itertools.product(BETAS, COUPLINGS, MUS, STARTS), 1
    )
}
# Runs that once printed wrong values without a warning, or lost their digits.
TRAPS = {
    "cold-stuck": ring(40, seed=1, start="cold", sweeps=200),
    "cold-stuck, four chains": ring(40, seed=1, start="cold", sweeps=200, chains=4),
    "doped-frozen": ring(20, mu=-1.0, seed=2, thermalize=40, sweeps=200),
    "drift": ring(40, seed=4, sweeps=200),
}


def verdicts(job, folder):
    """For each exact average, and for ⟨σ⟩ where that is 0: right, flagged or wrong."""
    summary, found = hpcfermi.run(job, folder).summary(), {}
    print(f"drift {summary['drift']:.0e}", *summary["warnings"], sep="\n  ")
    assert summary["drift"] < 1e-6
    for name, truth in (exact(job) | ({} if job.theory.attractive else {"field_mean": 0})).items():
        entry = summary["observables"][name]
        # A value that a symmetry fixes has no error but its rounding.
        right = abs(entry["value"] - truth) <= (4 * entry["error"] or 1e-9)
        found[name] = ("right" if right else "wrong") if entry["reliable"] else "flagged"
        assert entry["reliable"] or summary["warnings"]
    return found


@pytest.mark.large
@pytest.mark.parametrize("beta", BETAS)
def test_grid(beta, tmp_path):
    counts, wrong = collections.Counter(), []
    for case, job in GRID.items():
        if case[0] == beta:
            print(case, end=" ")
            found = verdicts(job, tmp_path / "_".join(map(str, case)))
            counts.update(found.values())
            wrong += [(case, name) for name, verdict in found.items() if verdict == "wrong"]
    print(f"β = {beta}: {dict(counts)}")
    assert not wrong
    # So short a run is not enough for a cold ring; `test_the_advice_works` makes longer ones.
    assert beta > 4 or counts["right"] > 2 * counts["flagged"]


@pytest.mark.parametrize(
    ("case", "kinetic"),
    [
        ((1, 4.0, -1.0, "hot"), "right"),
        ((4, 8.0, 0.0, "cold"), "right"),
        # Its 200 sweeps see N change only a few times.
        ((10, -4.0, 0.0, "cold"), "flagged"),
    ],
    ids=str,
)
def test_some_of_the_grid(case, kinetic, tmp_path):
    found = verdicts(GRID[case], tmp_path)
    assert "wrong" not in found.values()
    assert found["kinetic_energy"] == kinetic


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.large] * (n != "cold-stuck")) for n in TRAPS],
)
def test_former_traps(name, tmp_path):
    assert "wrong" not in verdicts(TRAPS[name], tmp_path).values()


@pytest.mark.large
def test_a_magnetized_shell_averages_to_zero(tmp_path):
    keys = {"field.coupling": 8.0, "time.slices": 8, "run.chains": 1}
    job = small_job(keys | {"run.thermalize": 200, "run.sweeps": 1500})
    mean = hpcfermi.run(job, tmp_path).summary()["observables"]["field_mean"]
    assert mean["reliable"]
    assert abs(mean["value"]) < 4 * mean["error"] < 0.06


WARMER = {"time.temperature": 1.0, "time.slices": 5}
MORE_SWEEPS, LONG_ENOUGH = "raise run.sweeps", "at least 1000"


@pytest.mark.large
@pytest.mark.parametrize(
    ("case", "name", "words", "steps"),
    [
        ((10, 4.0, 0.0, "cold"), "spin_susceptibility", MORE_SWEEPS, [{"run.sweeps": 4000}]),
        ((20, 1.0, 0.0, "cold"), "spin_susceptibility", MORE_SWEEPS, [{"run.sweeps": 4000}]),
        ((20, 8.0, 0.0, "cold"), "kinetic_energy", LONG_ENOUGH, [{"run.sweeps": 1000}]),
        ((40, 4.0, 0.0, "cold"), "kinetic_energy", LONG_ENOUGH, [{"run.sweeps": 1000}]),
        ((20, -4.0, -1.0, "cold"), "kinetic_energy", "time.temperature", [WARMER]),
        ((20, 4.0, 0.0, "cold"), "compressibility", "time.temperature", [WARMER]),
        # This tail has no variance, which the longer run reveals; its warning then applies.
        ((4, -4.0, -1.0, "hot"), "compressibility", MORE_SWEEPS, [{"run.sweeps": 2000}, WARMER]),
    ],
    ids=str,
)
def test_the_advice_works(case, name, words, steps, tmp_path, capsys):
    assert verdicts(GRID[case], tmp_path / "first")[name] == "flagged"
    assert words in capsys.readouterr().out
    found = [
        verdicts(load_job(GRID[case], keys), tmp_path / str(n)) for n, keys in enumerate(steps)
    ]
    assert found[-1][name] == "right"
    assert not any("wrong" in own.values() for own in found)
