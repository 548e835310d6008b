"""The README's commands and the tutorial, read from those pages and run in order."""

import ast
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import tomli_w

import hpcfermi as package
from hpcfermi.stats.scan import summarize_scan
from hpcfermi.version import VERSION
from tests.support import ROOT, forked, hpcfermi, reference

SHORT = {"chains": 1, "thermalize": 5, "sweeps": 20, "audit": False}
(GAS,) = (case for case in reference("gas-1d") if case["scattering_length"] == -2)


@pytest.fixture(autouse=True)
def in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(f"(?s)```{language}\n(.*?)```", page(name))


def commands(block):
    return [shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines()]


def shorten(path):
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    path.write_text(tomli_w.dumps(tables | {"run": tables["run"] | SHORT}))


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
def test_the_tutorial_finds_the_exact_gas(full):
    (job,), (script,) = (blocks("docs/tutorial.md", kind) for kind in ("toml", "python"))
    Path("gas.toml").write_text(job, encoding="utf-8")
    if not full:
        shorten(Path("gas.toml"))
        script = re.sub(r'(?<="run.sweeps": )\d+', str(SHORT["sweeps"]), script)
    for program, *arguments in commands("".join(blocks("docs/tutorial.md", "sh"))):
        assert program == "hpcfermi"
        warned = "warning" in hpcfermi(*arguments).stderr
        assert not (full and warned)
    assert "Extrapolation to k_c → ∞" in Path("gas.html").read_text(encoding="utf-8")

    tuned = Path("gas-tuned.toml").read_text(encoding="utf-8")
    mu_error = float(re.search(r"has the error (\S+)\.", tuned)[1])
    assert abs(tomllib.loads(tuned)["fermions"]["mu"] - GAS["mu"]) < 4 * mu_error
    limits = summarize_scan(Path("runs/gas"))[0]["continuum_limits"]
    fits = {entry["observable"]: entry["fit"] for entry in limits}
    # These two hardly depend on μ, so its error does not matter.
    for name in ("dn_dmu", "dm_dh"):
        exact = GAS["exact"][name]
        assert abs(fits[name]["value"] - exact) < 4 * fits[name]["error"] < exact / 3

    Path("tutorial.py").write_text(script, encoding="utf-8")
    printed = forked([Path("tutorial.py").resolve()]).stdout
    whole, decimals, digits = re.fullmatch(r"dm_dh = (\d)\.(\d+)\((\d+)\)\n", printed).groups()
    value, error = float(f"{whole}.{decimals}"), int(digits) / 10 ** len(decimals)
    assert abs(value - GAS["exact"]["dm_dh"]) < 4 * error < value / 3
    assert Path("tutorial.png").read_bytes().startswith(b"\x89PNG")


def test_the_manual_quotes_warnings_that_exist():
    sources = (path.read_text("utf-8") for path in Path(package.__file__).parent.rglob("*.py"))
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    strings = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    quoted = re.findall(r'"(.*?)"', "".join(re.findall(r'(?m)^\| ".*', page("docs/verdict.md"))))
    assert len(quoted) > 10
    assert [words for words in quoted if words not in strings] == []


def test_the_citation_names_this_version():
    assert f"\nversion: {VERSION}\n" in page("CITATION.cff")
