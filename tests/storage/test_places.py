"""No command replaces a file of another kind."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import hpcfermi
from hpcfermi.cli.report import report
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.runtime.scanning import plan_scan, run_scan
from hpcfermi.search.density import tune_job
from hpcfermi.search.trials import Trials
from hpcfermi.storage.spectra import check_spectra_place, write_spectra
from tests.stats.synthetic import healthy, stored
from tests.support import ROOT, SMALL, small_job, snapshot, write_job

RELEASED = Path(__file__).parent / "format1" / "coupling=0.5"


def test_spectra_replace_only_spectra(tmp_path):
    run = shutil.copytree(RELEASED, tmp_path / "run")
    with h5py.File(tmp_path / "spectra.h5", "w") as file:
        file["mine"] = 1
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link.h5").symlink_to(run / "run.h5")
    others = [*snapshot(run).keys() - {run / "spectra.h5"}, write_job(tmp_path)]
    others += [run / "scan.json", run / "measurements" / "000003-00000000.h5"]
    for path in [*others, *(tmp_path / name for name in ("spectra.h5", "pipe", "link.h5"))]:
        with pytest.raises(hpcfermi.InputError, match="--output"):
            check_spectra_place(path)

    shutil.copy(run / "spectra.h5", tmp_path / "released.h5")
    write_spectra(tmp_path / "cut.h5", small_job(), [{"up": [[0, 1]], "down": [[0, 1]]}])
    os.truncate(tmp_path / "cut.h5", 600)
    (tmp_path / "empty").touch()
    for name in ("released.h5", "cut.h5", "empty", "new.h5"):
        check_spectra_place(tmp_path / name)


@pytest.mark.parametrize("name", ["resolved.toml", "audit.json", "progress.json", "lock"])
def test_a_run_or_a_scan_does_not_start_over_files_of_its_names(name, tmp_path):
    point = tmp_path / "slices=4"
    point.mkdir()
    (point / name).write_text("my own notes")
    planned = plan_scan(write_job(tmp_path), {}, ["time.slices=4"], tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(hpcfermi.InputError, match=f"{name} exists, and is not part of a run"):
        hpcfermi.run(SMALL, point)
    with pytest.raises(hpcfermi.InputError, match=f"{name} exists"):
        run_scan(world(), tmp_path, planned[0], planned, StopRequest())
    assert snapshot(tmp_path) == before


def test_a_report_replaces_only_a_report_and_its_figures(tmp_path, monkeypatch):
    def invoke():
        arguments = ["run", "--output", "page.html", "--figures", "."]
        assert CliRunner().invoke(report, arguments, catch_exceptions=False).exit_code == 0

    monkeypatch.chdir(tmp_path)
    stored(tmp_path / "run", healthy(np.random.default_rng(0), (1, 20)))
    invoke()
    invoke()
    for path in (next(tmp_path.glob("*.png")), tmp_path / "page.html"):
        path.write_text("<!DOCTYPE html><title>My own page</title>")
        before = snapshot(tmp_path)
        with pytest.raises(hpcfermi.InputError, match=f"{path.name} exists, and is not a"):
            invoke()
        assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("output", "settings", "message"),
    [
        ("new/tuned.toml", {"run.sweeps": 4}, "run.sweeps: too few"),
        ("new/tuned.toml", {"run.ranks_per_chain": 2}, "does not divide"),
        ("resolved.toml", {}, "name a new file"),
        (".", {}, "name a new file"),
    ],
)
def test_tune_refuses_before_it_makes_a_directory(output, settings, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables = hpcfermi.Model(ROOT / "jobs" / "gas-1d.toml").job
    with pytest.raises(hpcfermi.InputError, match=message):
        tune_job(Trials(world(), tables, settings, Path(output), StopRequest()), 0.5)
    assert not any(tmp_path.iterdir())
