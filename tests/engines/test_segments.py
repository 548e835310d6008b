"""The memory of a pass through time: it is bounded, is planned truly, and changes no result."""

import itertools
import math
import tracemalloc

import numpy as np
import pytest

from hpcfermi.engines.dense import products, segments, two_times
from hpcfermi.engines.factory import build_engine
from hpcfermi.fields.chain import Origins
from hpcfermi.planning.forecast import forecast
from hpcfermi.planning.loading import load_job
from hpcfermi.planning.plan import Plan
from hpcfermi.runtime.chain_group import ChainGroup
from hpcfermi.sampling.sampler import start_chain
from hpcfermi.sampling.updates import site
from tests.support import ROOT, small_job

SPHERE = ROOT / "jobs" / "study" / "sphere.toml"


def tighten(monkeypatch, matrices=segments.MATRICES):
    """Treat small matrices as large ones are treated."""
    monkeypatch.setattr(segments, "FREE_BYTES", 0)
    monkeypatch.setattr(segments, "MATRICES", matrices)
    monkeypatch.setattr(two_times, "KEPT_ENTRIES", 0)
    monkeypatch.setattr(site, "_MOST_VECTOR_ENTRIES", 0)


def group_of(job, proposals, chains=1, **tuning):
    """Chains that make so many proposals a sweep, and measure after each."""
    states = [start_chain(job, index) for index in range(chains)]
    for state in states:
        vars(state.tuning).update(tuning, log_proposals=math.log(proposals))
        state.origins = Origins(*[job.time.slices] * 3)
    return ChainGroup(Plan(job, chains), None, states)


@pytest.mark.parametrize(("count", "matrices"), [(1, 2), (2, 2), (7, 2), (7, 4), (12, 16), (30, 6)])
def test_later_products_are_those_of_the_later_slices(count, matrices, monkeypatch):
    tighten(monkeypatch, matrices)
    job = small_job({"time.slices": 30})
    engine = build_engine(job)
    cut = segments.Segments(engine, start_chain(job, 0).field, count)
    *found, last = cut.later_ones()
    assert len(found) == count - 1 and last == []
    for index, later in enumerate(found):
        direct = engine.multiply_slices(np.concatenate(cut.values[index + 1 :]))
        for own, expected in zip(later, direct, strict=True):
            np.testing.assert_allclose(own.matrix, expected.matrix, atol=1e-10)


@pytest.mark.parametrize(("count", "most"), [(4, 2), (12, 2 * 10), (45, 2 * 43)])
def test_no_join_is_made_over_twice_for_up_to_45_segments(count, most, monkeypatch):
    tighten(monkeypatch)
    job = small_job({"time.slices": count})
    engine, joins = build_engine(job), []
    cut = segments.Segments(engine, start_chain(job, 0).field, count)
    join = engine.join
    monkeypatch.setattr(engine, "join", lambda *pair: joins.append(1) or join(*pair))
    list(cut.later_ones())
    assert count - 2 <= len(joins) <= most


@pytest.mark.parametrize(
    ("update", "proposals", "limit"), [("segment", 5, 1e5), ("segment", 9, 1), ("slice", 1, 10)]
)
def test_the_room_changes_no_result(update, proposals, limit, monkeypatch):
    keys = {"time.slices": 9, "field.coupling": 4.0, "run.update": update, "run.thermalize": 0}
    job, found = small_job(keys | {"run.measure": "basic"}), []
    for matrices in (100, 8, 2):
        tighten(monkeypatch, matrices)
        group = group_of(job, proposals, growth_limit=limit)
        for _ in range(4):
            group.sweep()
        found.append(group.take_series() | {"seconds": group.chains[0].field})
    assert 0 < found[0]["acceptance"].mean() < 1
    for other, name in itertools.product(found[1:], found[0]):
        np.testing.assert_array_equal(other[name], found[0][name], err_msg=name)


@pytest.mark.parametrize(
    ("update", "proposals", "slices", "chains", "is_hard", "measure"),
    [
        ("segment", 6, 6, 2, False, "basic"),
        ("segment", 8, 8, 1, True, "basic"),
        ("segment", 16, 16, 1, False, "basic"),
        ("slice", 1, 10, 1, False, "basic"),
        ("global", 1, 10, 1, False, "basic"),
        ("segment", 8, 8, 1, True, "structure"),
        ("segment", 4, 12, 1, False, "all"),
        ("segment", 4, 12, 1, True, "all"),
    ],
)
def test_the_planned_memory_holds_the_real_peak(
    update, proposals, slices, chains, is_hard, measure, monkeypatch
):
    """A hard case folds every product, and tries every closure."""
    tighten(monkeypatch)
    monkeypatch.setattr("hpcfermi.engines.dense.sample._STACK_ENTRIES", 1)
    if is_hard:
        monkeypatch.setattr(products, "_GREEN_LIMIT", 0)
    keys = {"fermions.spacing": 0.5, "fermions.cutoff": 0.75, "time.temperature": 0.4}
    keys |= {"field.sites": 9, "field.contact_coupling": 4.0, "time.slices": slices}
    job = load_job(
        SPHERE, keys | {"run.update": update, "run.thermalize": 0, "run.measure": measure}
    )
    # Compiling is part of `BASE_BYTES`.
    if measure != "basic":
        group_of(load_job(job, {"time.slices": 1}), 1).sweep()
    planned = Plan(job, chains).run_bytes
    # Finding the rotations of the box takes 5 MB at any size, which `BASE_BYTES` allows for.
    assert job.theory.structure.mode_orbits is not None
    tracemalloc.start()
    group = group_of(job, proposals, chains, **{"growth_limit": 1} if is_hard else {})
    for _ in range(2):
        group.sweep()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert planned / 2 < peak < planned


@pytest.mark.parametrize("measure", ["basic", "structure", "all"])
@pytest.mark.parametrize("update", ["auto", "segment", "slice"])
def test_a_shell_of_4289_particles_is_planned_within_fifty_real_matrices(update, measure):
    result = forecast(load_job(SPHERE, {"run.update": update, "run.measure": measure}), 64e9, 8)
    assert result["modes"] == 3274
    assert result["bytes_per_rank"] < 50 * 8 * 3274**2
