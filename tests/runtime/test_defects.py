"""Runs from before the repair of the `petsc` engine on grids of several columns."""

import shutil

import h5py
import pytest

import hpcfermi
from hpcfermi.planning.loading import load_job
from hpcfermi.storage.defects import known_defects
from hpcfermi.storage.files import numbered_files, publish_numbered
from hpcfermi.storage.header import read_job
from tests.rings import ring
from tests.support import SMALL

# 66 modes, and one checkpoint for each of five sweeps. R is complex in the charge channel.
JOB = {"fermions.n_directions": 22, "field.channel": "charge", "time.slices": 2}
JOB |= {"run.chains": 4, "run.thermalize": 2, "run.sweeps": 3, "run.checkpoint_every": 0}


@pytest.fixture(scope="module")
def recent(tmp_path_factory):
    directory = tmp_path_factory.mktemp("recent")
    hpcfermi.run(SMALL, directory, JOB)
    return directory


def aged(source, directory, ranks):
    """A copy of a run as the earlier code stored it, on so many ranks."""
    shutil.copytree(source, directory)
    for number, path in numbered_files(directory / "measurements").items():
        with h5py.File(path, "r+") as file:
            del file.attrs["ranks_per_matrix"]
            file.attrs["ranks"] = ranks[number - 1] if isinstance(ranks, list) else ranks
        publish_numbered(path, number)
    return directory


def accused_sweeps(directory, settings=None):
    warnings = known_defects(directory, load_job(read_job(directory), settings or {}))
    return int(warnings[0].reason.split()[3]) if warnings else 0


@pytest.mark.parametrize(
    ("ranks", "settings", "sweeps"),
    [
        (4, {}, 5),
        (2, {}, 5),
        ([4, 4, 4, 1, 1], {}, 3),
        (1, {}, 0),
        (4, {"time.scheme": "forward"}, 0),
        (4, {"fermions.n_directions": 21}, 0),
    ],
)
def test_only_runs_that_may_have_been_touched_say_so(ranks, settings, sweeps, recent, tmp_path):
    assert accused_sweeps(aged(recent, tmp_path / "run", ranks), settings) == sweeps


def test_a_recent_run_is_never_accused(recent, tmp_path):
    run = shutil.copytree(recent, tmp_path / "run")
    for number, path in numbered_files(run / "measurements").items():
        with h5py.File(path, "r+") as file:
            file.attrs["ranks"] = file.attrs["ranks_per_matrix"] = 4
        publish_numbered(path, number)
    assert not accused_sweeps(run)


def test_real_phases_clear_a_run_that_kept_its_ranks(tmp_path):
    hpcfermi.run(SMALL, tmp_path / "spin", JOB | {"field.channel": "spin"})
    assert not accused_sweeps(aged(tmp_path / "spin", tmp_path / "run", 4))
    assert accused_sweeps(aged(tmp_path / "spin", tmp_path / "moved", [4, 4, 1, 1, 1])) == 2


def test_the_site_update_clears_a_run(tmp_path):
    job = ring(0.4, thermalize=2, sweeps=3, update="site")
    hpcfermi.run(job, tmp_path / "site", {"fermions.sites": 66})
    assert accused_sweeps(aged(tmp_path / "site", tmp_path / "run", 4)) == 0
    shutil.rmtree(tmp_path / "run" / "checkpoints")
    assert accused_sweeps(tmp_path / "run") == 5


@pytest.mark.parametrize(("ranks", "sweeps"), [(4, 5), (1, 0)])
def test_the_verdict_survives_continuing(ranks, sweeps, recent, tmp_path, capsys):
    run = aged(recent, tmp_path / "run", ranks)
    for total in (4, 5):
        hpcfermi.run(SMALL, run, JOB | {"run.sweeps": total})
        assert ("warning: sweeps up to 5" in capsys.readouterr().err) == bool(sweeps)
        assert accused_sweeps(run) == sweeps


def test_damaged_files_are_passed_over(recent, tmp_path):
    run = aged(recent, tmp_path / "run", 4)
    job = read_job(run)
    for path in (max(run.glob("measurements/*")), *run.glob("checkpoints/*"), run / "run.h5"):
        path.write_bytes(path.read_bytes()[:100])
    assert "sweeps up to 4" in known_defects(run, job)[0].reason
    assert not known_defects(tmp_path / "nothing", job)


def test_analyze_calls_no_value_of_such_a_run_reliable(recent, tmp_path):
    sound = hpcfermi.load_run(aged(recent, tmp_path / "one rank", 1)).summary()
    assert not any("earlier hpcfermi" in warning for warning in sound["warnings"])
    summary = hpcfermi.load_run(aged(recent, tmp_path / "four ranks", 4)).summary()
    assert any("earlier hpcfermi" in warning for warning in summary["warnings"])
    assert all("defect" in own["failed_rules"] for own in summary["observables"].values())
