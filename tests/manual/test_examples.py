"""Every example of the manual, run in the order of its page.

By default the runs are cut short. With --large they have their full length, and the tutorial leaves
the figures of its page in pytest's temporary directory.
"""

import re
import shlex
import tomllib
import warnings
from pathlib import Path

import matplotlib
import pytest
import tomli_w

from analysis.unitary.tables import MEASURED
from tests.manual.pages import PAGES, blocks, page
from tests.support import ROOT, execute, hpcfermi, hpcfermi_json

SHORT = {"chains": 1, "thermalize": 5, "sweeps": 20, "audit": False}
# What a short example has in place of the page's text.
SMALLER = {
    r"(?<=\[gas\]\ndim = )\d": "1",
    r"(?<=--accuracy )[\d.]+": "0.3",
    r"\[0.02, 0.1, 0.3\]": "[0.02, 0.1]",
    r" --figures figures( --format pdf)?": "",
    r"\[-2.0, -1.5, -1.0, -0.5\]|\[1.5, 3.0, 4.5\]": "[1.0]",
    r"(?=--filling)": "--set fermions.cells=2 --set time.slices=20 --set run.sweeps=300 ",
    r"(?=--set time.slices=16)": "--set fermions.spacing=0.3 ",
    r"sites = 17": "sites = 9",
    r"13,17,21|7,9,11,13": "3,5,7",
    r"cells = 6": "cells = 4",
    r"spacing = 0.(16|25)": "spacing = 0.4",
    r'(?<="run.sweeps": )(\d+)0': r"\1",
}
# A spectrum needs a reliable run, and this one is quick.
NEVER_CUT = {"ring.toml"}
# tests/install.sh runs the installation, and tests/test_extending.py the classes of that page.
TESTED_ELSEWHERE = {"docs/install.md", "docs/architecture.md"}
WITH_EXAMPLES = [name for name in PAGES if blocks(name) and name not in TESTED_ELSEWHERE]


class Reader:
    """Does what a page says, in the present directory."""

    def __init__(self, full):
        self.full, self.printed, self.names = full, "", {}

    def follow(self, name):
        used = "".join(text for language, text in blocks(name) if language in ("sh", "python"))
        for language, text in blocks(name):
            if language == "toml":
                path = Path(re.match(r"# (\S+\.toml)\n", text)[1])
                path.write_text(self.cut(text), encoding="utf-8")
                self.prepare(path)
                if path.name not in used:
                    self.command(["hpcfermi", "run", path, "--output", path.stem])
            elif language == "sh":
                for line in self.cut(text).replace("\\\n", "").splitlines():
                    self.command(shlex.split(line, comments=True))
            elif language == "python":
                self.script(self.cut(text))
            else:
                # Quoted output: its rows must begin as rows that the commands have printed.
                starts = {line.split()[0] for line in text.splitlines() if line[:1].strip()}
                assert starts <= set(self.printed.split()) or not self.full, text

    def cut(self, text):
        for pattern, smaller in {} if self.full else SMALLER.items():
            text = re.sub(pattern, smaller, text)
        return text

    def prepare(self, path):
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
        if "gas" not in tables:
            is_whole = self.full or path.name in NEVER_CUT
            run = tables.get("run", {}) | {"seed": 1} | ({} if is_whole else SHORT)
            path.write_text(tomli_w.dumps(tables | {"run": run}), encoding="utf-8")

    def command(self, words):
        ranks = None
        if words[0] == "mpirun":
            is_needed = self.full or "ranks_per" in " ".join(words)
            ranks, words = int(words[2]) if is_needed else None, words[3:]
        if words[0] != "hpcfermi":
            # These have tests of their own: tests/slurm.sh, and those that run the scripts.
            execute(["bash", "-n", words[-1] if words[0] == "sbatch" else ROOT / words[0]])
            return
        output = Path(words.pop()[1:]) if str(words[-1]).startswith(">") else None
        seed = ["--seed", "1"] * (words[1] == "solve")
        printed = hpcfermi(*words[1:], *seed, ranks=ranks).stdout
        self.printed += printed
        if output:
            output.write_text(printed, encoding="utf-8")
        if words[1] == "init":
            for path in Path("jobs").glob("*.toml"):
                self.prepare(path)

    def script(self, text):
        """One that begins with its imports stands alone, and any other goes on from the last."""
        self.names = {} if text.startswith("import") else self.names
        matplotlib.use("agg")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            exec(text, self.names)
        for figure in re.findall(r'savefig\("(.*)"\)', text):
            assert Path(figure).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("full", [False, pytest.param(True, marks=pytest.mark.large)])
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_of_a_page_run(name, full, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reader = Reader(full)
    reader.follow(name)
    Path("printed.txt").write_text(reader.printed, encoding="utf-8")
    assert "±" in reader.printed or reader.names["ratio"].dvalue > 0
    if full and name in ("README.md", "docs/tutorial.md"):
        assert "not reliable" not in reader.printed
    if full and name == "docs/results.md":
        limits = hpcfermi_json("analyze", "runs/unitary")["continuum_limits"]
        (fit,) = (own["fit"] for own in limits if own["observable"] == "density_over_free")
        assert abs(fit["value"] - MEASURED[0.0][1]) < 4 * fit["error"] < 0.2


def test_the_gases_are_valid_as_they_stand(tmp_path):
    """The short examples solve them in one dimension."""
    gases = {text for name in PAGES for _, text in blocks(name) if "[gas]" in text}
    assert len(gases) > 2
    for text in gases:
        (tmp_path / "gas.toml").write_text(text, encoding="utf-8")
        assert hpcfermi_json("check", tmp_path / "gas.toml")["points"]


def test_the_readmes_script_solves_its_gas():
    assert "solve jobs/unitary-gas.toml" in page("jobs/unitary.sh")
    assert tomllib.loads(blocks("README.md")[0][1]) == tomllib.loads(page("jobs/unitary-gas.toml"))
