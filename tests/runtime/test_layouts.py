"""One seed gives the same chains on every layout of ranks."""

import json
import os
import re

import numpy as np
import pytest

from tests.support import (
    assert_same_run,
    hpcfermi,
    hpcfermi_json,
    measurements,
    reference_field,
    small_job,
    with_fault,
    write_job,
)

ROUNDING = 1e-9


@pytest.mark.parametrize("ranks", [1, *(pytest.param(n, marks=pytest.mark.ranks) for n in (2, 3))])
def test_two_chains_on_any_number_of_ranks(ranks, straight, tmp_path):
    job = write_job(tmp_path, {"run.audit": True})
    result = hpcfermi("run", job, "--output", tmp_path / "run", "--json", ranks=ranks)
    assert_same_run(tmp_path / "run", straight, ROUNDING)
    summary = json.loads(result.stdout)
    assert summary["measurements"] == 24
    assert summary["audit"]["status"] == "passed"
    assert summary["audit"]["spectrum"]["pairing"]["relations"]["conjugate_pairs"]["holds"]


@pytest.mark.ranks
def test_continuing_on_other_layouts_and_extending(tmp_path):
    tiny = {"fermions.n_directions": 4, "field.sites": 3, "time.slices": 3}
    job = write_job(tmp_path, tiny | {"run.chains": 5, "run.measure": "all"})
    hpcfermi("run", job, "--output", tmp_path / "whole", "--set", "run.sweeps=6")
    for sweeps, ranks, per_chain in ((2, 3, 1), (4, 2, 2), (6, 2, 1)):
        settings = ["--set", f"run.sweeps={sweeps}", "--set", f"run.ranks_per_chain={per_chain}"]
        hpcfermi("run", job, "--output", tmp_path / "pieces", *settings, ranks=ranks)
    assert_same_run(tmp_path / "pieces", tmp_path / "whole", ROUNDING)


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("ranks", "per_chain", "settings"),
    [
        (4, 2, {"run.update": "global", "time.scheme": "forward", "run.start": "cold"}),
        (3, 3, {"run.update": "global", "time.slices": 2, "ensemble.vertex": "symmetrized"}),
        (2, 2, {"run.update": "slice", "field.channel": "charge", "run.slices_per_block": 2}),
        pytest.param(
            2,
            2,
            {"run.update": "single", "field.sites": 3, "time.slices": 2, "run.sweeps": 2},
            marks=pytest.mark.large,
        ),
    ],
    ids=["two-groups", "more-ranks-than-slices", "slice", "single"],
)
def test_both_engines_make_the_same_chain(ranks, per_chain, settings, tmp_path):
    job = write_job(tmp_path, {"run.sweeps": 5, "fermions.n_directions": 4} | settings)
    hpcfermi("run", job, "--output", tmp_path / "local")
    spread = ["--output", tmp_path / "petsc", "--set", f"run.ranks_per_chain={per_chain}"]
    spread += ["--set", "run.engine=petsc"]
    assert "engine petsc" in hpcfermi("run", job, *spread, ranks=ranks).stderr
    assert_same_run(tmp_path / "petsc", tmp_path / "local", ROUNDING)


@pytest.mark.ranks
def test_det_and_run_share_the_slices_by_default(tmp_path):
    job = write_job(tmp_path, {"run.ranks_per_chain": 2, "run.sweeps": 0, "run.audit": True})
    result = hpcfermi("run", job, "--output", tmp_path / "run", "--json", ranks=2)
    assert "engine local" in result.stderr and "2 team(s) share the time slices" in result.stderr
    assert json.loads(result.stdout)["audit"]["status"] == "passed"
    np.save(tmp_path / "field.npy", reference_field(small_job().theory.field_shape))
    command = ["det", job, "--field", tmp_path / "field.npy"]
    alone = hpcfermi_json(*command, "--set", "run.ranks_per_matrix=2")
    assert hpcfermi_json(*command, ranks=3)["up"] == pytest.approx(alone["up"], abs=1e-9)


def test_chains_fill_the_ranks_and_a_drawn_seed_is_kept(tmp_path):
    job = write_job(tmp_path, {"run.chains": None, "run.seed": None, "run.sweeps": 3})
    hpcfermi("run", job, "--output", tmp_path / "run", ranks=3)
    hpcfermi("run", job, "--output", tmp_path / "run", "--set", "run.sweeps=5")
    assert measurements(tmp_path / "run")["field_mean"].shape == (3, 5)
    hpcfermi("run", tmp_path / "run" / "resolved.toml", "--output", tmp_path / "again")
    assert_same_run(tmp_path / "again", tmp_path / "run", ROUNDING)


@pytest.mark.parametrize(
    ("tasks", "ranks", "warnings"), [("2", None, 1), ("1", None, 0), ("2", 1, 0)]
)
def test_a_task_of_srun_that_is_alone_in_mpi_warns_and_runs(tasks, ranks, warnings, tmp_path):
    command = ["run", write_job(tmp_path), "--output", tmp_path / "run"]
    result = hpcfermi(*command, ranks=ranks, SLURM_STEP_NUM_TASKS=tasks)
    assert result.stderr.count("MPI sees this one alone") == warnings


def test_threads_never_outnumber_the_cores(tmp_path):
    cores = len(os.sched_getaffinity(0))
    report = hpcfermi_json("doctor", ranks=2, OPENBLAS_NUM_THREADS="64")
    findings = {finding["subject"]: finding for finding in report["findings"]}
    assert int(findings["threads"]["found"].split()[0]) <= max(cores // 2, 1)
    assert {finding["status"] for finding in findings.values()} == {"ok"}
    assert "parallel" in findings["HDF5"]["found"]


@pytest.mark.parametrize("fault", ["exception", "everywhere"])
def test_a_failure_ends_every_rank_with_one_message(fault, straight, tmp_path):
    command = ["run", write_job(tmp_path, {"run.checkpoint_every": 0, "run.chains": 3})]
    command += ["--output", tmp_path / "run"]
    result = with_fault(fault, *command, ranks=3, status=1, timeout=120)
    assert result.stderr.count("ZeroDivisionError: an injected fault") == 1
    assert "continuing from sweep 9" in hpcfermi(*command).stderr
    assert (
        measurements(tmp_path / "run")["field_mean"][:2] == measurements(straight)["field_mean"]
    ).all()


@pytest.mark.ranks
def test_the_audit_catches_a_wrong_sign(tmp_path):
    command = ["run", write_job(tmp_path, {"run.audit": True}), "--output", tmp_path / "run"]
    result = with_fault("sign", *command, ranks=2, status=1)
    assert result.stderr.count("the audit failed") == 1
    assert hpcfermi_json("status", tmp_path / "run")["state"] == "failed"


@pytest.mark.ranks
def test_a_layout_that_computes_wrongly_is_refused_before_any_work(tmp_path):
    """The job itself fits one tile, and would come out right."""
    job = write_job(tmp_path, {"run.engine": "petsc", "run.ranks_per_chain": 2})
    command = ["run", job, "--output", tmp_path / "run", "-mat_scalapack_grid_height", 1]
    result = with_fault("scaling", *command, ranks=2, status=2)
    assert "2 rank(s) to a matrix, the log det of a test job is off" in result.stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.large
@pytest.mark.ranks
@pytest.mark.parametrize("tile", [64, 500])
def test_doctor_finds_a_layout_that_computes_wrongly(tile):
    command = ["doctor", "--json", "-mat_scalapack_block_sizes", tile]
    findings = json.loads(with_fault("scaling", *command, ranks=4, status=1).stdout)["findings"]
    (broken,) = (finding for finding in findings if finding["status"] == "broken")
    assert broken["subject"] == "layouts" and "4 rank(s)" in broken["found"]


def test_without_petsc_the_whole_matrix_is_skipped_and_the_engine_explained(tmp_path):
    command = ["run", write_job(tmp_path, {"run.audit": "whole"}), "--output", tmp_path / "run"]
    assert re.search("audit +skipped.*petsc4py", with_fault("no-petsc", *command).stdout)
    result = with_fault("no-petsc", *command, "--set", "run.engine=petsc", status=2)
    assert "conda-forge" in result.stderr


def test_an_audit_too_large_for_memory_is_skipped(tmp_path):
    settings = {"run.audit": "whole", "time.slices": 20000, "field.sites": 1, "run.chains": 1}
    job = write_job(tmp_path, settings | {"run.thermalize": 0, "run.sweeps": 0})
    audit = hpcfermi_json("run", job, "--output", tmp_path / "run")["audit"]
    assert audit["status"] == "skipped"
    assert "memory" in audit["reason"]
