import copy

import numpy as np
import pytest

from hpcfermi.engines.dense.site_pass import SitePass
from hpcfermi.engines.dense.site_stretches import StretchPass
from hpcfermi.engines.factory import build_engine
from hpcfermi.fields.chain import Tuning
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.sampler import DRIFT_TOLERANCE, Sampler, start_chain
from hpcfermi.sampling.updates.site import SiteUpdate
from hpcfermi.sampling.weight_model import accept_proposal
from tests.support import ROOT, equal_time_greens, small_job

HUBBARD = {
    "fermions": {"geometry": "cubic", "sites": 4, "mass": 0.5},
    "time": {"temperature": 0.25, "slices": 32},
    "field": {"coupling": 4.0},
    "run": {"seed": 1},
}
MIDDLING = {"field.coupling": 2.0, "time.temperature": 0.5, "time.slices": 24}
STRONG = {"field.coupling": 8.0, "time.temperature": 0.3, "time.slices": 16}


def advance(job, sweeps):
    sampler, chain = Sampler(build_engine(job)), start_chain(job, 0)
    history = [(sampler.sweep(chain).acceptance, chain.field.copy()) for _ in range(sweeps)]
    return chain, *map(np.array, zip(*history, strict=True))


@pytest.mark.parametrize(
    ("update", "settings"),
    [
        ("slice", {"field.coupling": 6.0}),
        ("global", {"field.coupling": 6.0}),
        ("segment", MIDDLING),
    ],
)
def test_blocks_shrink_at_strong_coupling_and_freeze_after_thermalization(update, settings):
    job = small_job(settings | {"run.update": update, "run.thermalize": 25})
    tuned = advance(job, 25)[0].tuning
    chain, acceptances, _ = advance(job, 35)
    assert (tuned.update, tuned.proposals > 1) == (update, True)
    assert acceptances[25:].mean() > 0.25
    for name in ("log_proposals", "corrections", "growth_limit"):
        assert getattr(chain.tuning, name) == getattr(tuned, name)
    assert advance(load_job(job, {"run.thermalize": 0}), 10)[1].mean() < acceptances[25:].mean()


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, "global"),
        (STRONG, "slice"),
        (STRONG | {"run.update": "segment"}, "slice"),
        (STRONG | {"field.window": "exact"}, "site"),
    ],
)
def test_the_update_follows_the_coupling(settings, expected):
    assert advance(small_job(settings | {"run.thermalize": 15}), 15)[0].tuning.update == expected


def test_auto_stops_at_segments_where_the_quadratic_model_just_fails():
    """Near a threshold chains may choose differently, but none needs less than a slice."""
    job = small_job(MIDDLING)
    tunings = [
        advance(load_job(job, {"run.seed": s, "run.thermalize": 15}), 15)[0].tuning
        for s in range(6)
    ]
    assert {tuning.update for tuning in tunings} - {"global"} == {"segment"}
    assert max(tuning.proposals for tuning in tunings) <= 12


def test_a_short_thermalization_does_not_leave_a_chain_stuck_in_segments():
    settings = {"field.coupling": 8.0, "field.window": "exact", "time.slices": 32}
    for seed in range(4):
        job = small_job(settings | {"run.thermalize": 10, "run.seed": seed})
        assert advance(job, 14)[1][10:].mean() > 0.2


def test_only_the_first_sweeps_of_thermalization_accept_every_step_up():
    def probability(sweep, thermalize):
        job, rng = small_job({"run.thermalize": thermalize}), np.random.default_rng(0)
        return accept_proposal(job.run, Tuning("global", sweep), 1.0, 3.0, rng)[1]

    assert probability(2, 20) == 1
    assert probability(3, 20) == probability(1, 1) == probability(0, 0) == pytest.approx(np.exp(-2))


def test_the_papers_cold_start_does_not_stick():
    chain, acceptances, fields = advance(
        load_job(ROOT / "jobs/paper.toml", {"run.thermalize": 8}), 14
    )
    assert (chain.tuning.update, chain.tuning.proposals) == ("global", 1)
    assert acceptances[8:].mean() > 0.6
    assert fields[8:].mean() == pytest.approx(-0.21, abs=0.02)


@pytest.mark.parametrize("update", ["slice", "global", "segment", "site", "single"])
def test_free_fields_are_independent_from_sweep_to_sweep(update):
    """With plain Metropolis flips, every site would flip in every sweep."""
    settings = {"field.coupling": 0, "run.update": update, "fermions.sites": 2, "time.slices": 8}
    fields = advance(load_job(HUBBARD, settings | {"run.start": "cold"}), 40)[2]
    assert abs((fields[1:] * fields[:-1]).mean()) < 4 / np.sqrt(fields[1:].size)


def test_thermalization_shortens_an_interval_that_drifts():
    job = load_job(HUBBARD, {"time.temperature": 0.1, "time.slices": 80})
    sampler, chain = Sampler(build_engine(job)), start_chain(job, 0)
    chain.tuning.growth_limit = 1e12
    assert sampler.sweep(chain).drift > 100 * DRIFT_TOLERANCE
    drifts = [sampler.sweep(chain).drift for _ in range(job.run.thermalize)]
    assert chain.tuning.growth_limit < 1e9
    assert drifts[-1] < 10 * DRIFT_TOLERANCE


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"fermions.mu": 3.0},
        {"fermions.mu": 3.0, "field.channel": "charge", "ensemble.weight": "abs-real"},
        {"fermions.sites": 9, "time.slices": 4, "time.temperature": 2.0},
    ],
)
def test_position_space_makes_the_same_moves_as_the_general_site_update(settings):
    job = load_job(HUBBARD, settings)
    engine, results = build_engine(job), []
    for kind in (SitePass, StretchPass):
        chain, engine._site_pass = start_chain(job, 0), kind(engine)
        outcome = SiteUpdate(engine).sweep(chain, None, np.random.default_rng(3))
        assert outcome.drift < 1e-6
        assert (
            outcome.evaluation.determinants.distance(engine.evaluate(chain.field).determinants)
            < 1e-7
        )
        results.append(
            (chain.field, equal_time_greens(engine, chain.field, outcome.evaluation.full_products))
        )
    quick = StretchPass(engine).evaluate(chain.field)
    assert quick.determinants.distance(outcome.evaluation.determinants) < 1e-7
    np.testing.assert_array_equal(results[0][0], results[1][0])
    np.testing.assert_allclose(results[0][1], results[1][1], atol=1e-7)


GAUSSIAN = {"field.window": "exact", "field.coupling": 3.0, "field.distribution": "gaussian"}
GAUSSIAN |= {"fermions.n_directions": 4}


@pytest.mark.parametrize("update", ["global", "segment", "slice", "site", "auto"])
def test_a_chain_restored_at_any_sweep_goes_on_bit_for_bit(update):
    job = small_job((MIDDLING if update == "segment" else GAUSSIAN) | {"run.update": update})
    sampler, chain = Sampler(build_engine(job)), start_chain(job, 0)
    for _ in range(9):
        restored = copy.deepcopy(chain)
        restored.tuning = Tuning.from_json(chain.tuning.to_json())
        fresh, straight = Sampler(build_engine(job)).sweep(restored), sampler.sweep(chain)
        assert fresh.evaluation.determinants == straight.evaluation.determinants
        assert restored.tuning == chain.tuning
        np.testing.assert_array_equal(restored.field, chain.field)
    assert update != "segment" or len(straight.evaluation.segment_products) > 1


def test_neighbouring_seeds_and_chains_share_no_stream():
    fields = [
        start_chain(small_job({"run.seed": s}), c).field.ravel() for s in (1, 2) for c in (0, 1)
    ]
    overlaps = np.corrcoef(fields) - np.eye(4)
    assert np.abs(overlaps).max() < 4 / np.sqrt(len(fields[0]))


def test_an_attraction_is_stabilized_as_seldom_as_a_repulsion():
    """At half filling the two are the same determinants, with the sign of the field reversed."""
    tunings = [advance(load_job(HUBBARD, {"field.coupling": u}), 6)[0].tuning for u in (4, -4)]
    assert tunings[1].growth_limit >= tunings[0].growth_limit / 10
