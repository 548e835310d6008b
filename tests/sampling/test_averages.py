"""Chains against exact averages. Each limit on an error keeps its comparison able to fail.

`test_balance.py` checks each move exactly, so only a few of these chains run without --large.
"""

import pytest

import hpcfermi
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.updates.base import Update
from hpcfermi.sampling.updates.segment import SegmentUpdate
from tests.exact import field_averages
from tests.rings import exact as ring_averages
from tests.rings import ring
from tests.support import case_name, large, reference

SUMMED = [case for case in reference("averages") if case["method"] == "sum over all fields"]
TRANSFER = {case["name"]: case for case in reference("averages") if case not in SUMMED}
# In the other cases `segment` either takes the whole field at once, or gives way.
SEGMENTED = "abs-real"
# The cost of a sweep grows up to the square of the slices. Four keep each case's average phase.
MOST_SLICES = 4
SIGMAS = 4
MIN_INDEPENDENT = 50
QUICK = {("no-scattering", "global"), ("ring-doped-charge", "single")}


def sample(tables, folder, update, sweeps, settings):
    run = {"run.seed": 1, "run.chains": 2, "run.audit": False, "run.thermalize": 40}
    run |= {"run.update": update, "run.sweeps": sweeps // 2}
    summary = hpcfermi.run(tables, folder, run | settings).summary()
    assert update == "auto" or summary["updates"] == [update]
    return summary["observables"] | {"log_weight": summary["diagnostics"]["log_weight"]}


def assert_samples_exactly(tables, folder, update, sweeps, settings):
    """⟨log W⟩ is among the averages because it responds to any error in the acceptance rule."""
    found = sample(tables, folder, update, sweeps, settings | {"run.measure": "phase"})
    exact, spreads = field_averages(load_job(tables, settings))
    for name, spread in spreads.items():
        # A series that saw few of its rare negative signs underestimates its own error.
        error = max(found[name]["error"], spread * (2 * found[name]["tau_int"] / sweeps) ** 0.5)
        assert abs(found[name]["value"] - exact[name]) <= SIGMAS * error + 1e-9, (name, found[name])
    assert found["log_weight"]["error"] < spreads["log_weight"] / MIN_INDEPENDENT**0.5


@pytest.mark.parametrize("case", SUMMED, ids=case_name)
def test_sum_over_all_fields_gives_the_reference(case):
    found, _ = field_averages(load_job(case["job"]))
    assert {name: found[name] for name in case["exact"]} == pytest.approx(case["exact"], abs=1e-9)


def updates_for(case):
    job = load_job(case["job"])
    local = ["site"] * bool(job.theory.basis.site_rank) + ["single"] * (job.theory.dimension <= 24)
    return ["slice", "global", *["segment"] * (case["name"] == SEGMENTED), *local]


@pytest.mark.parametrize(
    ("case", "update"),
    [
        pytest.param(
            c, u, id=f"{c['name']}-{u}", marks=[] if (c["name"], u) in QUICK else pytest.mark.large
        )
        for c in SUMMED
        for u in updates_for(c)
    ],
)
def test_chain_samples_the_exact_distribution(case, update, tmp_path, monkeypatch):
    # On so few sites one unlucky sweep would hand the chain on, and `segment` would go untested.
    monkeypatch.setattr(SegmentUpdate, "tune", Update.tune)
    shorter = {"time.slices": min(case["job"]["time"]["slices"], MOST_SLICES)}
    sweeps, settings = 600 if update == "single" else 2400, {} if update == "segment" else shorter
    assert_samples_exactly(case["job"], tmp_path, update, sweeps, settings)


LIMITS = {"filling": 0.01, "kinetic_energy": 0.02, "compressibility": 0.05}


@pytest.mark.parametrize(
    ("name", "update", "sweeps", "settings"),
    [
        large("ring", "auto", 1600, {}),
        large("ring", "auto", 1600, {"field.channel": "charge"}),
        large("ring", "slice", 1000, {"field.distribution": "gaussian"}),
        large("ring", "segment", 1000, {}),
        large("line", "segment", 1000, {"field.distribution": "gaussian"}),
        ("ring-doped", "auto", 1600, {}),
        large("ring-doped", "auto", 1600, {"field.distribution": "gaussian"}),
        large("line", "auto", 1600, {}),
        large("line", "global", 6400, {"field.distribution": "gaussian"}),
        large("line", "slice", 800, {"ensemble.weight": "abs-real", "field.channel": "charge"}),
        # The other modified vertices give R so heavy a tail here that no error bar holds.
        large("line", "auto", 1000, {"ensemble.vertex": "no-scattering"}),
        large("line-charge", "auto", 1600, {}),
        large("line-no-umklapp", "auto", 1600, {}),
        large("line-forward", "auto", 1600, {}),
    ],
    ids=lambda value: "-".join(value.values()) if isinstance(value, dict) else None,
)
def test_observables_match_the_transfer_operator(name, update, sweeps, settings, tmp_path):
    case = TRANSFER[name]
    found = sample(case["job"], tmp_path, update, sweeps, settings)
    limit = 0.15 * max(case["exact"]["spin_susceptibility"], 1)
    for key, largest in (LIMITS | {"spin_susceptibility": limit}).items():
        # Another channel or vertex can give a response a heavy tail, which is rightly marked.
        as_given = not {"field.channel", "ensemble.vertex"} & set(settings)
        # So can a Gaussian field on the line, where it comes near zeros of the determinant.
        as_given &= (name, key) != ("line", "spin_susceptibility") or not settings
        assert found[key]["reliable"] or not as_given, (key, found[key])
        assert found[key]["error"] <= largest, (key, found[key])
        assert abs(found[key]["value"] - case["exact"][key]) <= SIGMAS * found[key]["error"] + 1e-9


def assert_sectors_have_their_weight(found, exact):
    """Within a sector of N↑ − N↓ the susceptibility is constant, so it counts the visits."""
    assert abs(found["value"] - exact) <= SIGMAS * found["error"], found
    # Chains that stay in the singlet give 0, which the error must be able to tell.
    assert SIGMAS * found["error"] < exact, found


@pytest.mark.large
def test_a_ring_moves_between_its_magnetized_sectors(tmp_path):
    job = ring(8)
    found = sample(job, tmp_path, "auto", 2000, {"run.start": "cold"})
    name = "spin_susceptibility"
    assert_sectors_have_their_weight(found[name], ring_averages(job)[name])


@pytest.mark.large
def test_a_cold_ring_leaves_the_magnetized_sector_it_starts_in(tmp_path):
    """The sectors N↑ − N↓ = ±2 hold 1.5% of the weight, and a chain stays in one for long."""
    case = TRANSFER["ring-cold"]
    found = sample(case["job"], tmp_path, "auto", 32000, {"run.start": "cold"})
    for key in LIMITS:
        assert abs(found[key]["value"] - case["exact"][key]) <= SIGMAS * found[key]["error"] + 1e-6
    name = "spin_susceptibility"
    assert_sectors_have_their_weight(found[name], case["exact"][name])


PATCHES = {
    "fermions": {
        **{"geometry": "patches", "p_fermi": 1.3, "spacing": 0.8, "n_radial": 1, "n_transverse": 1},
        "dispersion": "quadratic",
    },
    "time": {"temperature": 0.5, "slices": 3},
    "field": {"coupling": 2.0},
}


@pytest.mark.large
@pytest.mark.parametrize(
    "settings",
    [{}, {"field.channel": "charge", "ensemble.weight": "abs-real"}, {"time.scheme": "forward"}],
)
def test_sites_of_rank_two(settings, tmp_path):
    assert_samples_exactly(PATCHES, tmp_path, "site", 1600, settings)
