"""Damage to a stored file is noticed, and the cure that its message names works."""

import re
import resource
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcfermi
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.runtime.scanning import plan_scan, run_scan
from hpcfermi.storage.notes import read_audit, read_progress
from hpcfermi.storage.own import read_fingerprints
from hpcfermi.storage.reader import StoredRun
from hpcfermi.storage.records import write_record
from hpcfermi.storage.scans import read_scan
from hpcfermi.storage.spectra import read_spectra, write_spectra
from hpcfermi.storage.status import run_status
from tests.support import SMALL, small_job, snapshot, write_job
from tests.support import hpcfermi as command

OWN = {"holes": lambda up, down: np.trace(up + down)}
AUDITED = {"run.audit": True}
SPECTRA = [{"up": [[0.5, 1.0]], "down": [[0.5, -1.0]], "chain": 0}]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    directory = tmp_path_factory.mktemp("finished")
    hpcfermi.run(SMALL, directory, AUDITED, observables=OWN)
    write_spectra(directory / "spectra.h5", small_job(), SPECTRA)
    return directory


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def cut(path):
    path.write_bytes(path.read_bytes()[:40])


def scan(job, directory):
    planned = plan_scan(job, {}, ["time.slices=4,5"], directory)
    assert run_scan(world(), directory, planned[0], planned, StopRequest())


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("audit.json", read_audit),
        ("own.json", read_fingerprints),
        ("progress.json", read_progress),
        ("spectra.h5", lambda run: read_spectra(run / "spectra.h5")),
    ],
)
def test_no_flipped_bit_comes_back_as_a_value(name, read, run):
    content, right = (run / name).read_bytes(), read(run)
    assert right
    for place in range(0, len(content), 1 + len(content) // 400):
        changed = bytearray(content)
        changed[place] ^= 1 << place % 8
        (run / name).write_bytes(changed)
        try:
            found = read(run)
        except hpcfermi.InputError as error:
            assert f"{name}: damaged" in str(error)
        else:
            assert found == right


@pytest.mark.parametrize(
    "name", ["own.json", "audit.json", "resolved.toml", "progress.json", "spectra.h5"]
)
def test_status_and_analysis_name_a_truncated_file(name, run):
    assert run_status(run)["findings"] == StoredRun(run).findings == []
    cut(run / name)
    (warning,) = run_status(run)["warnings"]
    assert f"{name}: damaged; " in warning
    unread = name in ("progress.json", "spectra.h5")
    assert [*map(str, StoredRun(run).findings)] == ([] if unread else [warning])


def test_a_damaged_audit_is_not_believed_and_is_repeated(run):
    path = run / "audit.json"
    write_record(path, read_audit(run) | {"status": "failed"})
    path.write_text(path.read_text().replace('"failed"', '"passed"'))
    assert StoredRun(run).audit() is None
    assert run_status(run)["state"] == "stopped"
    hpcfermi.run(SMALL, run, AUDITED, observables=OWN)
    assert read_audit(run)["status"] == "passed"


def test_damaged_fingerprints_let_no_other_function_in(run):
    cut(run / "own.json")
    before = snapshot(run)
    with pytest.raises(hpcfermi.InputError, match=r"own\.json: damaged.*delete it"):
        hpcfermi.run(SMALL, run, {"run.sweeps": 13}, observables={"holes": lambda up, down: 1})
    assert snapshot(run) == before
    (run / "own.json").unlink()
    hpcfermi.run(SMALL, run, {"run.sweeps": 13}, observables=OWN)
    assert list(read_fingerprints(run)) == ["holes"]


def test_a_changed_theory_in_the_resolved_job_and_a_garbled_lock(run):
    path = run / "resolved.toml"
    path.write_text(path.read_text().replace("sweeps = 12", "sweeps = 13"))
    (run / "lock").write_bytes(b"\xff\xfe")
    assert run_status(run)["warnings"] == []
    (run / "lock").unlink()
    path.write_text(path.read_text().replace("coupling = 0.5", "coupling = 0.7"))
    assert "resolved.toml: damaged" in run_status(run)["warnings"][0]
    path.unlink()
    hpcfermi.run(SMALL, run, {"run.sweeps": 13})
    assert "coupling = 0.5" in path.read_text()


def test_a_damaged_scan_is_restored_with_the_seeds_that_it_drew(tmp_path):
    job, directory = write_job(tmp_path, {"run.seed": None}), tmp_path / "scan"
    scan(job, directory)
    path, points = directory / "scan.json", read_scan(directory)[0]
    path.write_text(path.read_text().replace('"coupling": 0.5', '"coupling": 0.7'))
    with pytest.raises(hpcfermi.InputError, match=r"scan\.json: damaged; delete it, and repeat"):
        read_scan(directory)
    path.unlink()
    for _ in range(2):
        scan(job, directory)
        assert read_scan(directory)[0] == points


def test_spectra_stay_plain_hdf5_and_a_released_file_cut_short_is_noticed(run):
    with h5py.File(run / "spectra.h5", "r") as file:
        assert file["up"][0].tolist() == SPECTRA[0]["up"]
    released = next(Path(__file__).parent.glob("format2/*/spectra.h5")).read_bytes()
    (run / "spectra.h5").write_bytes(released[:-100])
    with pytest.raises(hpcfermi.InputError, match=r"spectra\.h5: damaged"):
        hpcfermi.load_run(run).spectra()


def test_spectra_that_exceed_a_quota_leave_the_earlier_file(run):
    before, limits = snapshot(run), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before[run / "spectra.h5"]), limits[1]))
    try:
        with pytest.raises(hpcfermi.RunError, match=r"cannot write .*spectra\.h5"):
            write_spectra(run / "spectra.h5", small_job(), SPECTRA * 100)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert snapshot(run) == before


@pytest.fixture(scope="module")
def in_pieces(tmp_path_factory):
    """Two files of thermalization, and three with 20 sweeps each."""
    directory = tmp_path_factory.mktemp("pieces")
    keys = {"run.thermalize": 2, "run.checkpoint_every": 0}
    hpcfermi.run(SMALL, directory, keys | {"run.sweeps": 0})
    for sweeps in (20, 40, 60):
        hpcfermi.run(SMALL, directory, {"run.thermalize": 2, "run.sweeps": sweeps})
    return directory


@pytest.mark.filterwarnings("ignore:.*(not reliable|correlated)")
@pytest.mark.parametrize(("number", "cure"), [(4, "backup"), (5, "continuing the run repairs")])
@pytest.mark.parametrize("harm", [cut, Path.unlink])
def test_nothing_leaves_out_damaged_sweeps_silently(number, cure, harm, in_pieces, tmp_path):
    directory = shutil.copytree(in_pieces, tmp_path / "run")
    harm(next(directory.glob(f"measurements/00000{number}-*")))
    run, words = hpcfermi.load_run(directory), f"00000{number}.* and left out; .*{cure}"
    assert run.summary()["measurements"] == 80
    for method in (run.observable, run.bins, run.series):
        with pytest.warns(RuntimeWarning, match=words):
            method("filling")
    options = ("--observable", "filling", "--output", tmp_path / "a.npz")
    assert re.search(words, command("export", directory, *options).stderr)


@pytest.mark.parametrize(("harm", "files"), [(cut, "*"), (Path.unlink, "*"), (cut, "*0[345]-*")])
def test_a_run_that_has_lost_all_measurements_gets_one_message(harm, files, in_pieces, tmp_path):
    directory = shutil.copytree(in_pieces, tmp_path / "run")
    for path in directory.glob(f"measurements/{files}"):
        harm(path)
    before, status, run = snapshot(directory), run_status(directory), hpcfermi.load_run(directory)
    (message,) = status["warnings"]
    assert re.search("lost all its measurements.*backup, or start a new directory", message)
    assert status["state"] == "failed"
    assert run.summary()["warnings"] == [message, *run.summary()["cautions"]]
    with pytest.raises(hpcfermi.InputError) as reading:
        run.bins("filling")
    with pytest.raises(hpcfermi.RunError) as continuing:
        hpcfermi.run(directory / "resolved.toml", directory)
    assert str(reading.value) == str(continuing.value) == message
    assert snapshot(directory) == before


def test_a_run_that_has_lost_its_only_file_makes_it_again(run):
    cut(next(run.glob("measurements/*")))
    (message,) = run_status(run)["warnings"]
    assert re.search("lost all its measurements.*or continue the run", message)
    assert hpcfermi.load_run(run).summary()["warnings"][0] == message
    assert hpcfermi.run(SMALL, run).summary()["measurements"] == 24
