"""The README's commands and the tutorial, read from those pages and run in order."""

import ast
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import tomli_w

import hpcfermi as package
from hpcfermi.planning.loading import load_job
from hpcfermi.version import VERSION
from tests.support import ROOT, forked, hpcfermi

SHORT = {"chains": 1, "thermalize": 5, "sweeps": 20, "audit": False}


@pytest.fixture(autouse=True)
def in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(f"(?s)```{language}\n(.*?)```", page(name))


def commands(block):
    return [shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines()]


def shorten(path, **keys):
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    path.write_text(tomli_w.dumps(tables | {"run": tables["run"] | SHORT | keys}))


def test_the_readmes_commands_work_in_order(monkeypatch):
    (block,) = (block for block in blocks("README.md", "sh") if "hpcfermi init" in block)
    activate, init, (change, folder), *others = commands(re.sub(r"sweeps=\d+", "sweeps=30", block))
    assert (activate, change) == (["source", ".venv/bin/activate"], "cd")
    assert {words[0] for words in (init, *others)} == {"hpcfermi"}
    hpcfermi(*init[1:])
    monkeypatch.chdir(folder)
    shorten(Path("gas-1d.toml"))
    results = [hpcfermi(*words[1:]) for words in others]
    counts = re.findall(r"measurements +(\d+)", "".join(result.stdout for result in results))
    assert counts == ["20", "30"]
    assert ["thermalizing" in result.stderr for result in results].count(True) == 1
    assert "dm_dh" in Path("first.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("full", [False, pytest.param(True, marks=pytest.mark.large)])
def test_the_tutorial_finds_the_measured_gas(full):
    (job,), (script,) = (blocks("docs/tutorial.md", kind) for kind in ("toml", "python"))
    Path("gas.toml").write_text(job, encoding="utf-8")
    text, printed = "".join(blocks("docs/tutorial.md", "sh")), ""
    if not full:
        shorten(Path("gas.toml"), sweeps=60)
        text, script = (re.sub(r"7, ?9, ?11, ?13", "5,7,9", own) for own in (text, script))
        text = text.replace("sweeps=80", "sweeps=10 --set fermions.spacing=0.25")
    for words in commands(text):
        ranks = 2 if full and words[0] == "mpirun" else None
        printed += hpcfermi(*words[words.index("hpcfermi") + 1 :], ranks=ranks).stdout
    assert "Extrapolation to k_c → ∞" in Path("gas.html").read_text(encoding="utf-8")
    assert "chi_over_free" in printed and not (full and "not reliable" in printed)

    Path("tutorial.py").write_text(script, encoding="utf-8")
    printed = forked([Path("tutorial.py").resolve()]).stdout
    value, error = map(float, re.fullmatch(r"n/n0 = (\S+) \+- (\S+)\n", printed).groups())
    assert abs(value - 1.937) < 4 * error < (0.2 if full else 1.2)
    assert Path("tutorial.png").read_bytes().startswith(b"\x89PNG")


def test_the_examples_of_the_unitary_gas_are_those_of_the_manual():
    (job,) = blocks("docs/tutorial.md", "toml")
    keys = {"run.seed": 1, "run.chains": 2, "run.audit": False}
    assert load_job(ROOT / "jobs/unitary.toml", keys) == load_job(tomllib.loads(job))
    assert "solve jobs/unitary-gas.toml" in page("jobs/unitary.sh")
    for name in ("README.md", "docs/solve.md"):
        assert tomllib.loads(blocks(name, "toml")[0]) == tomllib.loads(
            page("jobs/unitary-gas.toml")
        )


@pytest.mark.parametrize("index", range(2))
def test_the_examples_of_lattices_run(index):
    short = {"run.thermalize": 2, "run.sweeps": 5, "run.chains": 1}
    run = package.run(tomllib.loads(blocks("docs/lattices.md", "toml")[index]), "run", short)
    assert run.summary()["audit"]["status"] == "passed"


def test_the_manual_quotes_warnings_that_exist():
    sources = (path.read_text("utf-8") for path in Path(package.__file__).parent.rglob("*.py"))
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    strings = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    quoted = re.findall(r'"(.*?)"', "".join(re.findall(r'(?m)^\| ".*', page("docs/verdict.md"))))
    assert len(quoted) > 10
    assert [words for words in quoted if words not in strings] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {VERSION}\n" in page("CITATION.cff")
