import json
import os
import pty
import re
import subprocess

import numpy as np
import pytest

import hpcfermi as package
from hpcfermi.bench.tools import paper_job
from hpcfermi.planning.loading import load_job
from tests.support import (
    COMMAND,
    ROOT,
    environment,
    hpcfermi,
    hpcfermi_json,
    reference,
    reference_field,
    snapshot,
    write_job,
)

PAPER = ROOT / "jobs" / "paper.toml"


@pytest.mark.parametrize(
    ("setting", "ranks", "message"),
    [
        ("fermions.n_radiall=3", 2, "fermions.n_radiall.*did you mean"),
        ("time.slices=nine", None, "time.slices.*whole number"),
        ("fermions.n_radial=14", None, "fermions.n_radial.*lower n_radial"),
        ("fermions.n_directions=20000", 2, "fermions.n_directions.*memory.*lower them"),
        ("run.ranks_per_chain=2", 3, "run.ranks_per_chain.*does not divide"),
    ],
)
def test_a_bad_job_gets_one_line_and_touches_nothing(setting, ranks, message, tmp_path):
    result = hpcfermi(
        "run", PAPER, "--output", tmp_path / "run", "--set", setting, ranks=ranks, status=2
    )
    assert re.fullmatch(f"hpcfermi: {message}.*\n", result.stderr)
    assert result.stdout == ""
    assert list(tmp_path.iterdir()) == []


def test_check_gives_the_papers_sizes_and_advises_a_layout():
    result = hpcfermi_json("check", PAPER, ranks=2)
    assert (result["modes"], result["dimension"], result["field_shape"]) == (576, 5184, [9, 35, 35])
    assert result["advised_ranks_per_chain"] == 1
    large = ["--set", "fermions.dim=3", "--set", "fermions.n_directions=2300"]
    node = ["--node-memory", "128", "--node-cores", "32"]
    refusal = hpcfermi("check", PAPER, *large, *node, status=2).stderr
    keys = [f"--set={key}={n}" for key, n in re.findall(r"(run.ranks_per_\w+) = (\d+)", refusal)]
    result = hpcfermi_json("check", PAPER, *large, *node, *keys)
    assert result["engine"] == "petsc"
    assert 128e9 / 4 < 32 * result["bytes_per_rank"] <= 128e9


@pytest.mark.parametrize("command", ["check", "slurm"])
def test_a_memory_refusal_names_the_size_and_the_node(command):
    arguments = [command, PAPER, "--node-memory", "0.1", "--set", "field.window=exact"]
    refusal = hpcfermi(*arguments, status=2).stderr
    assert re.search("576 modes.*a node that has 100 MB.*use nodes with more memory", refusal)


@pytest.fixture
def negative(tmp_path):
    """The arguments of a reference case with negative determinants, and the case."""
    case = next(case for case in reference("determinants") if case["name"] == "spin-forward")
    np.save(tmp_path / "field.npy", reference_field(case["field_shape"]).astype(np.int8))
    return [write_job(tmp_path, tables=case["job"]), "--field", tmp_path / "field.npy"], case


@pytest.mark.parametrize("name", ["my log.txt", "it's(1).txt"])
def test_petsc_reads_a_value_that_a_shell_would_quote(name, negative, tmp_path):
    options = ["--set", "run.engine=petsc", "-log_view", f":{tmp_path / name}"]
    hpcfermi("det", *negative[0], *options, ranks=1)
    assert "MatLUFactor" in (tmp_path / name).read_text()


def test_a_value_that_petsc_cannot_read_is_refused():
    assert "double quotes" in hpcfermi("doctor", "-log_view", ':a "b"', status=2).stderr


@pytest.mark.parametrize("options", [[], ["--set", "run.engine=petsc", "-log_view"]])
def test_det_prints_one_document(options, negative):
    arguments, case = negative
    output = hpcfermi("det", *arguments, "--json", *options, ranks=2)
    result = json.loads(output.stdout)
    assert ("MatLUFactor" in output.stderr) == bool(options)
    assert result["dimension"] == case["dimension"]
    for species in ("up", "down"):
        assert result[species]["log_abs"] == pytest.approx(case[species]["log_abs"], abs=1e-8)
        assert np.cos(result[species]["phase"]) == pytest.approx(-1)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: np.save(path, np.ones((5, 11))), r"shape \(5, 11\).*needs \(5, 11, 11\)"),
        (lambda path: np.save(path, np.full((5, 11, 11), np.nan)), "NaN"),
        (lambda path: np.save(path, np.ones((5, 11, 11), complex)), "complex128"),
        (lambda path: path.write_text("1 -1 1"), "not a .npy file"),
        (lambda path: os.truncate(path, 200), "cut short"),
        (os.remove, "No such file"),
    ],
)
def test_a_wrong_field_file_names_its_cause(write, message, negative):
    arguments, _ = negative
    write(arguments[-1])
    assert re.fullmatch(
        f"hpcfermi: --field .*{message}.*\n", hpcfermi("det", *arguments, status=2).stderr
    )


@pytest.mark.ranks
def test_spectrum_finds_the_eigenvalue_that_makes_the_sign(negative, tmp_path):
    arguments, _ = negative
    every = hpcfermi_json("spectrum", *arguments, "--count", "all")
    assert len(every["up"]) == 180
    assert sum(z < 0 for z in every["pairing"]["real_eigenvalues"]["up"]) % 2 == 1
    # A single eigenvalue is half of a pair.
    one = hpcfermi_json(
        "spectrum", *arguments, "--count", "1", "--output", tmp_path / "z.h5", ranks=2
    )
    assert np.abs(one["up"]) == pytest.approx(np.abs(every["up"][:1]))
    assert one["pairing"]["relations"]["conjugate_pairs"]["holds"]
    assert one["pairing"]["relations"]["conjugate_species"]["residual"] > 1e-3
    assert (tmp_path / "z.h5").exists()


def test_no_convergence_is_an_error(negative):
    result = hpcfermi(
        "spectrum", *negative[0], "--json", "-eps_max_it", "1", "-eps_ncv", "18", status=1
    )
    assert "did not converge" in result.stderr
    assert result.stdout == ""


def test_spectra_of_a_runs_saved_fields_are_stored(tmp_path):
    run = package.run(write_job(tmp_path), tmp_path / "run", {"run.save_every": 5})
    printed = hpcfermi_json("spectrum", tmp_path / "run", "--count", "4", ranks=2)["configurations"]
    assert [(e["chain"], e["sweep"]) for e in printed] == [(0, 5), (1, 5), (0, 10), (1, 10)]
    hpcfermi("spectrum", tmp_path / "run", "--set", "field.coupling=2", status=2)
    assert run.spectra() == printed
    for entry in printed:
        log_weight = sum(species["log_abs"] for species in entry["determinants"].values())
        assert log_weight == pytest.approx(
            run.series("log_weight")[entry["chain"]][entry["sweep"] - 1]
        )


def test_positivity(tmp_path):
    result = hpcfermi_json("positivity", write_job(tmp_path, {"field.channel": "charge"}))
    found = {name: entry["positive"] for name, entry in result["vertices"].items()}
    assert found == {"full": False, "symmetrized": True, "patch": True, "no-scattering": True}
    assert found == {name: entry["guaranteed"] for name, entry in result["vertices"].items()}
    assert [result["two_patches"][key]["real"] for key in ("coupled", "decoupled")] == [False, True]


def test_a_terminal_gets_a_bar_and_a_log_gets_timed_lines(tmp_path):
    command = ["run", write_job(tmp_path), "--output"]
    logged = hpcfermi(*command, tmp_path / "logged")
    for line in logged.stderr.splitlines():
        assert re.match(r"\d{4}-\d\d-\d\d \d\d:|warning", line), logged.stderr
    assert all(
        word in logged.stdout for word in ("⟨Re R⟩", "field_mean", "±", "acceptance", "speed")
    )
    ours, theirs = pty.openpty()
    arguments = [COMMAND, *command, tmp_path / "shown"]
    subprocess.run(
        arguments,
        stdout=subprocess.DEVNULL,
        stderr=theirs,
        env=environment(TERM="xterm"),
        check=True,
    )
    os.close(theirs)
    shown = b""
    with (
        os.fdopen(ours, "rb", buffering=0) as terminal,
        pytest.raises(OSError, match="Input/output"),
    ):
        while True:
            shown += terminal.read(4096)
    assert "━" in shown.decode()
    assert b"18/18" in shown


def test_a_scan_runs_in_parts_restarts_and_grows(tmp_path):
    job, directory = write_job(tmp_path, {"run.sweeps": 3}), tmp_path / "scan"
    linked = ["--vary", "time.temperature,time.slices=1:4,0.8:5", "--output", directory]

    def states(*arguments, **options):
        return [point["state"] for point in hpcfermi_json(*arguments, **options)["points"]]

    assert (
        states("scan", job, "--vary", "field.coupling=0.2", *linked, "--prepare") == ["waiting"] * 2
    )
    assert states("scan", directory, "--index", "1") == ["finished"]
    assert states("scan", directory, "--set", "run.walltime=0", status=75) == [
        "stopped",
        "finished",
    ]
    second = directory / "coupling=0.2,temperature=0.8,slices=5"
    before = snapshot(second)
    assert (
        states("scan", job, "--vary", "field.coupling=0.2,0.4", *linked, ranks=2)
        == ["finished"] * 4
    )
    assert snapshot(second) == before
    assert len({package.load_run(run).job["run"]["seed"] for run in directory.glob("*=*")}) == 4

    (second / "run.h5").write_text("damaged")
    assert states("status", directory) == ["finished", "failed", "finished", "finished"]
    assert states("scan", directory, "--index", "0") == ["finished"]

    before = snapshot(directory)
    for bad, message in (
        (["field.coupling=0.6,-1"], "field.coupling"),
        (["field.coupling=1", "--set", "fermions.mass=2"], "fermions.mass"),
    ):
        assert message in hpcfermi("scan", job, "--vary", *bad, *linked, status=2).stderr
    assert snapshot(directory) == before


def test_the_benchmark_runs_and_times_the_papers_job():
    paper = load_job(PAPER)
    assert paper_job({f"run.{k}": v for k, v in paper.tables()["run"].items()}) == paper
    row = hpcfermi_json("bench", "--only", "cubic-8", "--sweeps", "8")["jobs"]["cubic-8"]
    assert row["update"] == "site"
    assert row["units_per_sample"] == pytest.approx(2 * row["tau_int"] * row["units_per_sweep"])


def test_help_lists_every_command_whole_and_in_the_order_of_use():
    rows = re.findall(r"(?m)^  ([a-z]+) {2,}(.*)$", hpcfermi("--help").stdout)
    names = [name for name, _ in rows]
    modules = (ROOT / "hpcfermi" / "cli").glob("*.py")
    assert set(names) == {path.stem for path in modules if "@click.command" in path.read_text()}
    first_uses = ["init", "check", "tune", "run", "scan", "analyze", "report"]
    assert [name for name in names if name in first_uses] == first_uses
    assert [text for _, text in rows if not re.search(r"\w\.$", text)] == []


def test_the_help_of_run_says_what_a_job_is_and_where_its_keys_are():
    text = hpcfermi("run", "--help").stdout
    assert "TOML" in text
    assert "`temperature`" in (ROOT / re.search(r"docs/\w+\.md", text)[0]).read_text("utf-8")
