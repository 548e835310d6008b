"""The line of a report that says whether to trust it, and what comes before the diagnostics."""

import numpy as np
import pytest

from hpcfermi.report.page import build_section
from hpcfermi.report.scan_tables import Table
from tests.stats.synthetic import healthy, measured, stored, write_synthetic_scan
from tests.support import small_job


def series(sweeps=400, **changes):
    return healthy(np.random.default_rng(0), (2, sweeps)) | changes


def alternating_signs():
    return series(arg_r=np.resize([0, np.pi], (2, 400)))


@pytest.mark.parametrize(
    ("values", "settings", "level", "reason"),
    [
        (series(), {}, "sound", "all checks pass on 800 measurements"),
        (series(12), {}, "doubtful", "the run is too short for reliable errors"),
        (series(), {"time.temperature": 5.0}, "doubtful", "the thermal momentum"),
        (alternating_signs(), {}, "unsound", "the overlap is too poor"),
        (series(0), {}, "unsound", "there are no measurements"),
    ],
)
def test_a_run(tmp_path, values, settings, level, reason):
    stored(tmp_path, values, settings)
    verdict = build_section(tmp_path, 0).verdict
    assert (verdict.level, verdict.reason[: len(reason)]) == (level, reason)


@pytest.mark.parametrize(
    ("spoiled", "level", "reason"),
    [
        ((), "sound", "all checks pass on 2 points"),
        ((1,), "doubtful", "1 of 2 points have warnings"),
        ((0.5, 1), "unsound", "2 of 2 points have warnings"),
    ],
)
def test_a_scan(tmp_path, monkeypatch, spoiled, level, reason):
    def series_of(job):
        return alternating_signs() if job.field.coupling in spoiled else series()

    # Synthetic runs have no checkpoints, by which to count as finished.
    monkeypatch.setattr("hpcfermi.scans.summary.run_status", lambda *_: {"state": "finished"})
    section = build_section(write_synthetic_scan(tmp_path, ["field.coupling=0.5,1"], series_of), 0)
    assert section.verdict == (level, reason)
    assert len(dict(section.system)["gN₀"].split(", ")) == 2


def test_a_fit_without_a_spare_point_is_not_called_reliable(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcfermi.scans.summary.run_status", lambda *_: {"state": "finished"})
    axes = ["fermions.spacing=0.6,0.58"]
    settings = {"field.contact_coupling": 0.5}
    verdict = build_section(
        write_synthetic_scan(tmp_path, axes, lambda _: series(), settings), 0
    ).verdict
    assert verdict == ("doubtful", "1 of 1 fits have no spare point to test their form")


def test_the_fermions_are_results_and_the_field_a_diagnostic(tmp_path):
    stored(
        tmp_path, measured(np.random.default_rng(0), (2, 50), small_job()), {"run.measure": "basic"}
    )
    section = build_section(tmp_path, 0)
    names = [row[0] for row in section.results[0].rows]
    assert names == ["filling", "kinetic_energy", "compressibility", "spin_susceptibility"]
    tables = [part for part in section.diagnostics if isinstance(part, Table)]
    assert "average_phase" in [row[0] for row in tables[-1].rows]
