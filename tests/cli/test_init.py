import tomllib

from hpcfermi.planning.loading import load_job
from tests.support import EXAMPLE_GASES, EXAMPLE_JOBS, ROOT, execute, hpcfermi

TEMPLATES = {"chains.sbatch", "distributed.sbatch", "scan.sbatch", "solve.sbatch", "spectra.sbatch"}


def test_init_writes_every_job_and_templates_that_stand_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hpcfermi("init")
    written = {path.name for path in (tmp_path / "jobs").iterdir()}
    assert written == TEMPLATES | {path.name for path in (*EXAMPLE_JOBS, *EXAMPLE_GASES)}
    for path in EXAMPLE_JOBS:
        assert load_job(tmp_path / "jobs" / path.name) == load_job(path)
    for name in TEMPLATES:
        execute(["bash", "-n", f"jobs/{name}"])
        assert "requeue.sh" not in (tmp_path / "jobs" / name).read_text()


def test_init_keeps_what_is_there_and_restores_what_is_missing(tmp_path):
    folder = tmp_path / "new" / "jobs"
    hpcfermi("init", folder)
    scan = (folder / "scan.sbatch").read_text()
    (folder / "scan.sbatch").unlink()
    (folder / "paper.toml").write_bytes(b"\xff mine")
    (folder / "chains.sbatch").unlink()
    (folder / "chains.sbatch").symlink_to("absent")
    report = hpcfermi("init", folder).stdout
    assert (folder / "paper.toml").read_bytes() == b"\xff mine"
    assert (folder / "chains.sbatch").is_symlink() and not (folder / "absent").exists()
    assert (folder / "scan.sbatch").read_text() == scan
    assert "paper.toml, which differs" in report
    assert "spectra.sbatch, which is up to date" in report


def test_init_refuses_a_file(tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert "not a directory" in hpcfermi("init", tmp_path / "notes", status=2).stderr
    assert (tmp_path / "notes").read_text() == "mine"


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent.relative_to(ROOT) for path in (ROOT / "hpcfermi").rglob("*.py")}
    assert set(listed) == {".".join(folder.parts) for folder in folders} | {"hpcfermi.examples"}
