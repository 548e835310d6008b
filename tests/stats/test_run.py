"""`load_run`, against reweighting and the jackknife written out by hand."""

import numpy as np
import pyerrors
import pytest

from hpcfermi import InputError, load_run
from tests.stats.synthetic import healthy, measured, stored, write_synthetic_scan
from tests.support import small_job

ALL = {"run.measure": "all", "time.temperature": 0.7}
JOB = small_job(ALL)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    random = np.random.default_rng(0)
    series = measured(random, (2, 400), JOB)
    series["log_abs_r"], series["arg_r"] = 0.4 * random.normal(size=(2, 2, 400))
    return load_run(stored(tmp_path_factory.mktemp("run"), series, ALL).directory), series


def jackknife(series, formula):
    """The value and error of a formula in reweighted means; the samples are independent."""
    sizes = np.exp(series["log_abs_r"]).ravel()
    signs = sizes * np.cos(series["arg_r"]).ravel()

    def average(values, leave_out):
        terms = sizes * values.ravel()
        return (terms.sum() - leave_out * terms) / (signs.sum() - leave_out * signs)

    whole, samples = (formula(lambda values, k=k: average(values, k)) for k in (0, 1))
    return whole[0], samples.std() * np.sqrt(len(sizes) - 1)


def assert_matches(quantity, expected):
    assert quantity.value == pytest.approx(expected[0], rel=1e-10)
    assert quantity.dvalue == pytest.approx(expected[1], rel=0.15)


def test_compressibility(case):
    run, series = case

    def formula(mean):
        return (
            (mean(series["filling_squared"]) - mean(series["filling"]) ** 2)
            * JOB.theory.modes
            / 0.7
        )

    assert_matches(run.observable("compressibility"), jackknife(series, formula))


def test_conductivity_lies_between_the_middle_slices(case):
    run, series = case
    middle = series["current_correlator"][..., 2:4].mean(axis=-1)
    expected = jackknife(series, lambda mean: mean(middle) / (np.pi * 0.7**2))
    assert_matches(run.observable("conductivity"), expected)


def test_a_response_is_connected(case):
    run, series = case
    x = np.arange(11) - 5
    wave = np.exp(-2j * np.pi * np.add.outer(1 * x, 2 * x) / 11)
    sums = (series["spin_profile"] * wave).sum(axis=(2, 3))

    def formula(mean):
        static = np.abs(mean(sums)) ** 2 / (0.7 * JOB.theory.volume)
        return mean(series["spin_correlation"][..., 1, 2]) - static

    assert_matches(run.observable("spin_response", (1, 2)), jackknife(series, formula))


def test_observables_keep_their_correlations(case):
    run, _ = case
    each = run.observable("momentum_distribution")
    assert each.shape == (JOB.theory.modes,)
    assert isinstance(each[0], pyerrors.Obs)
    difference = run.observable("momentum_distribution", [3, 5]) - (each[3] + each[5]) / 2
    difference.gamma_method()
    assert abs(difference.value) + difference.dvalue < 1e-12 < each[3].dvalue
    assert run.observable("filling").dvalue == run.summary()["observables"]["filling"]["error"]


@pytest.mark.parametrize(
    ("name", "index", "words"),
    [
        ("entropy", None, "choose from filling"),
        ("filling", 0, "choose from momentum_distribution"),
        ("momentum_distribution", 36, "selects nothing"),
        ("momentum_distribution", slice(0), "selects nothing"),
    ],
)
def test_refusals(case, name, index, words):
    with pytest.raises(InputError, match=words):
        case[0].observable(name, index)


@pytest.mark.parametrize("sweeps", [0, 3])
def test_no_object_without_an_error(tmp_path, sweeps):
    stored(tmp_path, healthy(np.random.default_rng(0), (2, sweeps)))
    with pytest.raises(InputError, match="too short"):
        load_run(tmp_path).observable("reweighting")


def test_an_unreliable_value_comes_with_a_warning(tmp_path):
    random = np.random.default_rng(0)
    stored(tmp_path, healthy(random, (2, 100)) | {"arg_r": random.uniform(-3, 3, (2, 100))})
    with pytest.warns(RuntimeWarning, match="field_mean is not reliable: the overlap"):
        load_run(tmp_path).observable("field_mean")


def test_a_scan_is_no_run(tmp_path):
    write_synthetic_scan(tmp_path, ["time.slices=4,5"], lambda job: None)
    with pytest.raises(InputError, match="name a run inside it"):
        load_run(tmp_path)
