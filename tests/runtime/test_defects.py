"""Runs from before the repair of the `petsc` engine on grids of several columns."""

import json
import os
import shutil

import h5py
import pytest

import hpcfermi
from hpcfermi.machine.world import world
from hpcfermi.planning.loading import load_job
from hpcfermi.storage.defects import known_defects
from hpcfermi.storage.files import numbered_files, publish_numbered
from hpcfermi.storage.header import read_job, write_header
from tests.rings import ring
from tests.support import SMALL

# 66 modes, and one checkpoint for each of five sweeps. R is complex in the charge channel.
JOB = {"fermions.n_directions": 22, "field.channel": "charge", "time.slices": 2}
JOB |= {"run.chains": 4, "run.thermalize": 2, "run.sweeps": 3, "run.checkpoint_every": 0}
PETSC = {"run.engine": "petsc", "run.ranks_per_chain": 4}
AUTO = {"run.ranks_per_chain": 4}
# When the header was written, with checkpoint k at the time 1000·k.
AT_THE_START, BEFORE_THE_FOURTH, AFTERWARDS = 0, 3500, 9000


@pytest.fixture(scope="module")
def recent(tmp_path_factory):
    directory = tmp_path_factory.mktemp("recent")
    hpcfermi.run(SMALL, directory, JOB)
    return directory


def aged(source, directory, ranks, layout, header=AT_THE_START):
    """A copy of a run as the earlier code stored it: on so many ranks, its job in this layout."""
    shutil.copytree(source, directory)
    for number, path in numbered_files(directory / "measurements").items():
        with h5py.File(path, "r+") as file:
            del file.attrs["ranks_per_matrix"]
            file.attrs["ranks"] = ranks[number - 1] if isinstance(ranks, list) else ranks
            file.attrs["unix_time"] = 1000 * number
        publish_numbered(path, number)
    write_header(world(), directory, load_job(read_job(directory), layout))
    os.utime(directory / "run.h5", (header, header))
    return directory


def accused_sweeps(directory):
    warnings = known_defects(directory, read_job(directory))
    return int(warnings[0].split()[3]) if warnings else 0


@pytest.mark.parametrize(
    ("ranks", "layout", "header", "sweeps"),
    [
        (4, PETSC, AT_THE_START, 5),
        (4, PETSC, AFTERWARDS, 5),
        (9, PETSC | {"run.ranks_per_chain": 9}, AT_THE_START, 5),
        (4, AUTO, AT_THE_START, 5),
        ([4, 4, 4, 1, 1], {"run.engine": "local"}, BEFORE_THE_FOURTH, 3),
        (4, {"run.engine": "local"}, BEFORE_THE_FOURTH, 3),
        (8, {"run.engine": "local"}, AFTERWARDS, 5),
        # A single column of ranks, teams of one or two, and a chain on each rank.
        (5, PETSC | {"run.ranks_per_chain": 5}, AT_THE_START, 0),
        (4, PETSC | {"run.ranks_per_matrix": 2}, AT_THE_START, 0),
        (4, AUTO | {"run.engine": "local"}, AT_THE_START, 0),
        (4, {}, AT_THE_START, 0),
        (4, {}, AFTERWARDS, 0),
        (3, {}, BEFORE_THE_FOURTH, 0),
        (4, PETSC | {"time.scheme": "forward"}, AT_THE_START, 0),
        (4, PETSC | {"fermions.n_directions": 21}, AT_THE_START, 0),
    ],
)
def test_only_runs_that_may_have_been_touched_say_so(
    ranks, layout, header, sweeps, recent, tmp_path
):
    assert accused_sweeps(aged(recent, tmp_path / "run", ranks, layout, header)) == sweeps


def test_a_recent_run_is_never_accused(recent):
    assert not known_defects(recent, load_job(read_job(recent), PETSC))


@pytest.mark.parametrize(
    ("ranks", "layout", "status", "sweeps"),
    [(4, AUTO, "passed", 4), (2, PETSC | {"run.ranks_per_chain": 2}, "failed", 5)],
)
def test_an_audit_is_evidence(ranks, layout, status, sweeps, recent, tmp_path):
    run = aged(recent, tmp_path / "run", ranks, layout)
    (run / "audit.json").write_text(json.dumps({"status": status, "sweeps_done": 5}))
    assert accused_sweeps(run) == sweeps


def test_real_phases_clear_a_run(tmp_path):
    hpcfermi.run(SMALL, tmp_path / "spin", JOB | {"field.channel": "spin"})
    assert not accused_sweeps(aged(tmp_path / "spin", tmp_path / "run", 4, AUTO))


@pytest.mark.large
def test_the_site_update_clears_a_run(tmp_path):
    settings = {"run.thermalize": 1, "run.sweeps": 0, "time.slices": 2, "time.temperature": 2.0}
    hpcfermi.run(ring(66, mu=-1.0), tmp_path / "site", settings)
    assert not accused_sweeps(aged(tmp_path / "site", tmp_path / "run", 4, AUTO))


@pytest.mark.parametrize(("layout", "sweeps"), [(PETSC, 5), ({}, 0)])
def test_the_verdict_survives_continuing(layout, sweeps, recent, tmp_path, capsys):
    run = aged(recent, tmp_path / "run", 4, layout)
    for total in (4, 5):
        hpcfermi.run(SMALL, run, JOB | {"run.sweeps": total})
        assert ("warning: sweeps up to 5" in capsys.readouterr().err) == bool(sweeps)
        assert accused_sweeps(run) == sweeps
    assert (
        accused_sweeps(shutil.copytree(run, tmp_path / "copy", copy_function=shutil.copy)) == sweeps
    )


def test_damaged_files_are_passed_over(recent, tmp_path):
    run = aged(recent, tmp_path / "run", 4, PETSC)
    job = read_job(run)
    for path in (max(run.glob("measurements/*")), *run.glob("checkpoints/*"), run / "run.h5"):
        path.write_bytes(path.read_bytes()[:100])
    (run / "audit.json").write_text("[1]")
    assert "sweeps up to 4" in known_defects(run, job)[0]
    assert not known_defects(tmp_path / "nothing", job)


def test_analyze_calls_no_value_of_such_a_run_reliable(recent, tmp_path):
    sound = hpcfermi.load_run(aged(recent, tmp_path / "one rank", 1, {})).summary()
    assert not any("earlier hpcfermi" in warning for warning in sound["warnings"])
    summary = hpcfermi.load_run(aged(recent, tmp_path / "four ranks", 4, PETSC)).summary()
    assert any("earlier hpcfermi" in warning for warning in summary["warnings"])
    assert all("defect" in own["failed_rules"] for own in summary["observables"].values())
