"""Measuring at many origins of time, during a sweep or after it."""

import json
import math
import shutil

import h5py
import numpy as np
import pytest

import hpcfermi
from hpcfermi.engines.factory import build_engine
from hpcfermi.observables.own import OwnObservable
from hpcfermi.observables.variance import channel_advice
from hpcfermi.planning.loading import load_job
from hpcfermi.planning.origins import best_origins, distinct_origins
from hpcfermi.sampling.measurer import SWEEP_COSINE, Measurer, Tally
from hpcfermi.sampling.sampler import Sampler, start_chain
from tests.stats.synthetic import healthy, summary_of
from tests.support import ROOT, assert_same_run, reference, small_job
from tests.support import hpcfermi as command
from tests.transfer import hubbard

RING = {
    "fermions": {"geometry": "cubic", "dim": 1, "sites": 3, "mass": 0.5, "mu": 1.3},
    "time": {"temperature": 0.5, "slices": 6},
    "field": {"coupling": 3.0},
    "run": {"seed": 1, "thermalize": 0, "audit": False},
}
GAS = RING | {"fermions": reference("gas-averages")[2]["job"]["fermions"] | {"sites": 4}}
CHARGE = {"field.channel": "charge"}
SHIFTED = CHARGE | {"field.distribution": "gaussian", "field.shift": 0.2}


class Spy(Tally):
    """Also keeps the field of each moment at which it is shown the Green functions."""

    def __init__(self, measurer, field):
        super().__init__(measurer, field, len(field), len(field))
        self.field, self.fields = field, []

    def factor(self, log_product):
        self.fields.append(self.field.copy())
        return super().factor(log_product)


@pytest.mark.parametrize(
    ("tables", "settings"),
    [
        (RING, {}),
        (RING, CHARGE | {"ensemble.weight": "abs-real"}),
        (RING, {"fermions.dim": 2, "fermions.sites": 2, "fermions.mu": None}),
        (RING, CHARGE | {"fermions.sites": 4, "fermions.mu": None}),
        (GAS, {"time.slices": 12}),
        (GAS, {"field.coupling": -1.0, "fermions.dim": 2, "time.slices": 12}),
        (
            GAS,
            {
                "fermions.dim": 3,
                "fermions.sites": 5,
                "fermions.spacing": 0.5,
                "field.coupling": 1.0,
            },
        ),
        (RING, CHARGE | {"fermions.dim": 2, "fermions.sites": 10, "time.temperature": 1.0}),
        (GAS, SHIFTED),
        (GAS, SHIFTED | {"run.update": "slice"}),
        (RING, {"run.update": "segment", "time.temperature": 0.1, "time.slices": 20}),
    ],
)
def test_each_origin_is_measured_on_the_field_and_with_the_r_of_its_moment(tables, settings):
    job = load_job(tables, settings)
    engine, chain = build_engine(job), start_chain(job, 0)
    measurer = Measurer(
        engine, [OwnObservable(job.theory, "x", (2,), lambda u, d: u[0, :2] * d[1, 0])]
    )
    Sampler(engine).sweep(chain, spy := Spy(measurer, chain.field))
    assert len(spy.fields) > 2
    ends = np.cumsum([len(part) for part in np.array_split(chain.field, len(spy.fields))])
    expected = {}
    for end, field in zip(ends, spy.fields, strict=True):
        moved = np.roll(field, -end, axis=0)
        phase = (
            engine.whole_determinants(field).log_product.imag
            - job.theory.interaction.shift * field.sum()
        )
        r = np.exp(1j * phase) / (abs(np.cos(phase)) if job.ensemble.weight == "abs-real" else 1)
        values = measurer.equal_time(moved, engine.evaluate(moved)) | {SWEEP_COSINE: 1}
        expected = {k: expected.get(k, 0) + r * v / len(ends) for k, v in values.items()}
    assert spy.means().keys() == expected.keys()
    for name, value in spy.means().items():
        np.testing.assert_allclose(value, expected[name], 1e-6, 1e-7, err_msg=name)


def test_a_dear_sweep_is_followed_by_origins_on_its_final_field():
    job = load_job(RING)
    engine, field = build_engine(job), start_chain(job, 0).field
    measurer = Measurer(engine)
    moved = [np.roll(field, t, axis=0) for t in range(6)]
    each = [measurer.equal_time(f, engine.evaluate(f))["double_occupancy"] for f in moved]
    assert np.std(each) > 1e-3
    found = measurer.equal_time(field, engine.evaluate(field), origins=6)
    assert found["double_occupancy"] == pytest.approx(np.mean(each))


def test_the_number_of_origins_follows_the_costs():
    assert best_origins(sweep=30, setup=30, each=8, most=100, common=0.2) == 1
    # Without a setup, the least of (sweep + each·m)·(ρ + (1 − ρ)/m) lies at √(sweep·4/each).
    assert best_origins(sweep=101, setup=0, each=1, most=100, common=0.2) == 20
    assert best_origins(sweep=101, setup=0, each=1, most=8, common=0.2) == 8


@pytest.mark.parametrize(("temperature", "origins"), [(1.0, 1), (0.2, 4)])
def test_a_sweep_of_a_polar_lattice_skips_origins_that_repeat_each_other(temperature, origins):
    job = small_job({"time.temperature": temperature, "time.slices": 12})
    assert distinct_origins(job.theory) == origins


def test_a_run_keeps_its_origins_when_the_costs_are_refitted(tmp_path, monkeypatch):
    settings = {"run.sweeps": 6, "run.update": "slice"}
    hpcfermi.run(GAS, tmp_path / "straight", settings)
    hpcfermi.run(GAS, tmp_path / "continued", settings | {"run.sweeps": 2})
    monkeypatch.setattr("hpcfermi.engines.dense.blueprint._READING", 1e3)
    kept = hpcfermi.run(GAS, tmp_path / "continued", settings)
    assert_same_run(tmp_path / "straight", tmp_path / "continued")
    fresh = hpcfermi.run(GAS, tmp_path / "refitted", settings)
    assert not np.allclose(fresh.series("filling"), kept.series("filling"))


@pytest.mark.parametrize("update", ["site", "slice", "segment", "global"])
def test_the_fields_do_not_depend_on_what_is_measured(update, tmp_path):
    settings = {"run.update": update, "run.thermalize": 5, "run.sweeps": 8, "run.save_every": 1}
    runs = [
        hpcfermi.run(GAS, tmp_path / level, settings | {"run.measure": level})
        for level in ("phase", "basic", "all")
    ]
    for run in runs[1:]:
        for name in ("field_mean", "log_weight"):
            np.testing.assert_array_equal(run.series(name), runs[0].series(name))


def test_old_and_new_measurements_each_meet_their_own_r(tmp_path):
    """An observable that is 0.7 on every field must come out as exactly that."""
    random = np.random.default_rng(0)
    series = healthy(random, (2, 200)) | {"arg_r": random.normal(0, 0.8, (2, 200))}
    cosines = np.cos(series["arg_r"])
    series[SWEEP_COSINE] = np.where(np.arange(200) < 80, np.nan, random.uniform(0.5, 1, (2, 200)))
    series["filling"] = 0.7 * np.where(np.arange(200) < 80, cosines, series[SWEEP_COSINE])
    series["energy"] = 0.7 * cosines
    found = summary_of(tmp_path, series)["observables"]
    for name in ("filling", "energy"):
        assert (found[name]["value"], found[name]["error"]) == pytest.approx((0.7, 0), abs=1e-12)


def test_a_run_of_format_1_pools_with_its_continuation(tmp_path):
    old = shutil.copytree(ROOT / "tests/storage/format1/coupling=0.5", tmp_path / "old")
    settings = {"run.sweeps": 60, "run.audit": False, "run.save_every": 0}
    pooled = hpcfermi.run(old / "resolved.toml", old, settings)
    fresh = hpcfermi.run(old / "resolved.toml", tmp_path / "new", settings | {"run.seed": 99})
    for name in ("filling", "kinetic_energy", "spin_susceptibility"):
        first, second = (run.summary()["observables"][name] for run in (pooled, fresh))
        error = math.hypot(first["error"], second["error"])
        assert abs(first["value"] - second["value"]) < 4 * error < abs(second["value"])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fermions.sites": 4, "fermions.mu": None}, "charge for spin_susceptibility"),
        ({"field.coupling": -3.0}, "charge for every"),
        ({}, None),
    ],
)
def test_check_compares_the_channels_only_where_neither_has_a_sign(settings, words):
    advice = channel_advice(load_job(RING, settings).theory)
    assert advice is None if words is None else words in advice


@pytest.mark.large
@pytest.mark.parametrize("channel", ["spin", "charge"])
def test_one_sigma_holds_the_exact_answer_as_often_as_it_should(channel, tmp_path):
    """The doped ring has no sign problem in `spin`, and a phase in `charge`."""
    settings = {"field.channel": channel, "field.coupling": 2.0, "time.temperature": 1.0}
    settings |= {"run.thermalize": 10, "run.sweeps": 500}
    exact, hits, phases = hubbard(3, 2.0, -0.7).averages(1.0, 6), {}, []
    for seed in range(100):
        run = hpcfermi.run(RING, tmp_path / str(seed), settings | {"run.seed": seed})
        found = run.summary()["observables"]
        phases.append(found["average_phase"]["value"])
        for name, value in exact.items():
            hits.setdefault(name, []).append(
                abs(found[name]["value"] - value) < found[name]["error"]
            )
    shares = {name: np.mean(own) for name, own in hits.items()}
    print(channel, np.mean(phases), shares)
    assert (np.mean(phases) < 0.98) == (channel == "charge")
    assert shares == pytest.approx(
        dict.fromkeys(exact, 0.683), abs=3 * (0.683 * 0.317 / 100) ** 0.5
    )


@pytest.mark.ranks
def test_chains_that_choose_different_updates_pool(tmp_path):
    """`global` measures its final field, and `segment` during the sweep."""
    settings = {"fermions.spacing": 0.5, "time.slices": 6, "time.temperature": 0.3}
    settings |= {"field.contact_coupling": 7, "run.chains": 10, "run.seed": 1}
    settings |= {"run.sweeps": 20, "run.audit": False}
    job = ROOT / "jobs/gas-shell.toml"
    hpcfermi.run(job, tmp_path / "one", settings)
    with h5py.File(max((tmp_path / "one/checkpoints").iterdir())) as file:
        updates = {json.loads(tuning)["update"] for tuning in file["tuning"]}
    assert {"global", "segment"} <= updates
    words = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    command("run", job, "--output", tmp_path / "two", *words, ranks=2)
    assert_same_run(tmp_path / "one", tmp_path / "two", 1e-9)
