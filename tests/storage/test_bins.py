"""Arrays that are stored in bins, against the same run stored sweep by sweep."""

import numpy as np
import pytest

import hpcfermi
from hpcfermi.planning.loading import load_job
from hpcfermi.storage.bins import PIECES, Waiting
from tests.stats.synthetic import measured, write_run
from tests.support import assert_same_run
from tests.support import hpcfermi as command

# Its weight is complex.
RING = {
    "fermions": {"geometry": "cubic", "dim": 1, "sites": 3, "mass": 0.5, "mu": 1.5},
    "time": {"temperature": 0.8, "slices": 2},
    "field": {"coupling": 2.0, "channel": "charge"},
    "run": {"seed": 1, "chains": 1, "sweeps": 1100, "measure": "all", "audit": False},
}
NAMES = ("green_function", "density_response", "pair_distribution", "condensate_fraction")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bins")
    hpcfermi.run(RING, folder / "plain", {"run.bin_arrays": False})
    # The first launch ends inside a bin.
    for sweeps in (601, 1100):
        hpcfermi.run(RING, folder / "binned", {"run.sweeps": sweeps})
    return folder


@pytest.mark.filterwarnings("ignore:.*not reliable")
@pytest.mark.parametrize("skip", [0, 520, 521])
def test_bins_keep_the_values_and_the_errors(folder, skip):
    plain, binned = (hpcfermi.load_run(folder / name, skip=skip) for name in ("plain", "binned"))
    for name in NAMES:
        first, second = (np.ravel(run.observable(name))[-1] for run in (plain, binned))
        # A bin that the skip cuts is left out.
        assert abs(second.value - first.value) < (first.dvalue if skip == 521 else 1e-12)
        assert second.dvalue == pytest.approx(first.dvalue, rel=0.35)


def test_a_series_has_a_row_for_each_sweep(folder):
    plain, binned = (hpcfermi.load_run(folder / n).series(NAMES[0])[0] for n in ("plain", "binned"))
    np.testing.assert_array_equal(binned[:256], plain[:256])
    np.testing.assert_allclose(binned[1024:1032], [plain[1024:1032].mean(axis=0)] * 8, atol=1e-13)


def test_a_long_run_stays_small_and_weights_its_sweeps():
    waiting, sizes = Waiting(True), np.random.default_rng(0).uniform(0, 2, 20000)
    for sweep, size in enumerate(sizes):
        waiting.add(sweep, {"log_abs_r": np.log(size), "array": np.full(2, float(sweep))}, {})
    assert (
        len(waiting.series["array"]) == 256 + 6 * 128 + 29 and sum(waiting.series[PIECES]) == 20000
    )
    last = np.average(np.arange(19968, 20000), weights=sizes[19968:])
    assert waiting.series["array"][-1] == pytest.approx([last] * 2, rel=1e-13)


def test_exported_bins_have_the_mean_and_the_error(folder, tmp_path):
    run, target = hpcfermi.load_run(folder / "binned"), tmp_path / "g.npz"
    command(
        "export", folder / "binned", "--observable", NAMES[0], "--count", 60, "--output", target
    )
    with np.load(target) as found:
        assert (found["bins"].shape, found["covariance"].shape) == ((60, 2, 3), (3, 2, 2))
        entry = run.observable(NAMES[0], (1, 2))
        assert found["bins"][:, 1, 2].mean() == pytest.approx(entry.value, rel=1e-12)
        assert found["covariance"][2, 1, 1] ** 0.5 == pytest.approx(entry.dvalue, rel=0.3)
        np.testing.assert_allclose(found["covariance"][2], np.cov(found["bins"][..., 2].T) / 60)
    assert run.bins("filling")["covariance"] ** 0.5 == pytest.approx(
        run.observable("filling").dvalue, rel=0.35
    )


def test_export_warns_of_useless_bins_and_overwrites_nothing_else(folder, tmp_path):
    run = hpcfermi.load_run(folder / "plain")
    for count, words in ((500, "correlated"), (2, "no inverse with so few bins: take more than 2")):
        with pytest.warns(RuntimeWarning, match=words):
            run.bins(NAMES[0], count)
    options = ("--observable", "filling", "--output", target := tmp_path / "mine.npz")
    for _ in range(2):
        command("export", folder / "plain", *options)
    with np.load(target) as exported:
        mine = dict(exported) | {"fit": np.ones(3)}
    np.savez(target, **mine)
    before = target.read_bytes()
    assert "not an export" in command("export", folder / "plain", *options, status=2).stderr
    assert target.read_bytes() == before


def test_the_covariance_of_g_has_an_inverse(folder):
    run = hpcfermi.load_run(folder / "plain")
    first, *_, last = run.observable("green_function")[:, 1]
    assert (first + last).value == pytest.approx(1, abs=1e-12)
    found = run.bins("green_function")
    assert found["times"].tolist() == [0, 0.625]
    assert np.linalg.cond(found["covariance"]).max() < 1e4
    np.testing.assert_allclose(found["error"].T ** 2, found["covariance"].diagonal(0, 1, 2))


@pytest.mark.filterwarnings("ignore:green_function")
def test_at_fixed_numbers_g_keeps_its_last_time(tmp_path):
    run = hpcfermi.run(RING, tmp_path, {"ensemble.particles": 2, "run.sweeps": 40})
    found = run.bins("green_function", 8)
    assert found["times"][-1] == 1.25 and np.linalg.matrix_rank(found["covariance"][0]) == 3


@pytest.mark.parametrize("count", [2, 32])
def test_more_bins_are_not_advised_where_a_symmetry_ties_the_entries(count, folder):
    with pytest.warns(RuntimeWarning, match="any number of bins.*only 2 of 3 entries"):
        hpcfermi.load_run(folder / "plain").bins("momentum_distribution", count)


def test_a_huge_covariance_is_left_out(tmp_path):
    job = load_job(RING, {"fermions.dim": 3, "fermions.sites": 21, "run.measure": "basic"})
    write_run(tmp_path, series := measured(np.random.default_rng(0), (1, 128), job), job)
    with pytest.warns(RuntimeWarning, match="left out, since it would take 686 MB"):
        found = hpcfermi.load_run(tmp_path).bins("momentum_distribution", 8)
    assert found.keys() == {"bins", "mean", "error"}
    bins = series["momentum_distribution"].reshape(8, 16, -1).mean(axis=1)
    np.testing.assert_allclose(found["error"], bins.std(axis=0, ddof=1) / 8**0.5)


def test_a_stop_inside_a_bin_changes_no_bit(tmp_path):
    """From sweep 512 a bin holds 4. The checkpoints cut one twice, and one in the same launch."""
    ring = RING | {"run": RING["run"] | {"chains": 2, "measure": "basic", "sweeps": 522}}
    hpcfermi.run(ring, tmp_path / "whole")
    for sweeps in (513, 515):
        hpcfermi.run(ring, tmp_path / "cut", {"run.sweeps": sweeps})
    hpcfermi.run(ring, tmp_path / "cut", {"run.checkpoint_every": 1e-9})
    assert len(list((tmp_path / "cut" / "measurements").iterdir())) == 9
    assert_same_run(tmp_path / "whole", tmp_path / "cut")

    # Without the file of sweeps 513 and 514, the others keep their places.
    before = hpcfermi.load_run(tmp_path / "cut").series("momentum_distribution")
    next((tmp_path / "cut" / "measurements").glob("000002-*")).unlink()
    with pytest.warns(RuntimeWarning, match="000002 is damaged or missing"):
        after = hpcfermi.load_run(tmp_path / "cut").series("momentum_distribution")
    np.testing.assert_array_equal(np.array(after)[:, 513:], np.array(before)[:, 515:])


def test_an_array_that_begins_inside_a_bin_begins_another(tmp_path):
    ring = RING | {"run": RING["run"] | {"measure": "basic", "sweeps": 257}}
    hpcfermi.run(ring, tmp_path / "run")
    own = {"holes": lambda up, down: np.diag(up)}
    run = hpcfermi.run(ring, tmp_path / "run", {"run.sweeps": 260}, observables=own)
    (holes,) = run.series("holes")
    assert np.isfinite(holes).all(axis=1).tolist() == [False] * 257 + [True] * 3
    assert holes[257, 0] != holes[258, 0] == holes[259, 0]
