"""`hpcfermi report`."""

import base64
from html.parser import HTMLParser

import numpy as np
import pytest
from click.testing import CliRunner

from hpcfermi.cli.report import report
from hpcfermi.support.errors import InputError
from tests.stats.synthetic import healthy, stored, write_synthetic_scan
from tests.support import hpcfermi, write_job

NAME = '<b onclick="x">$a_&amp;'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def images(self):
        prefix = "data:image/png;base64,"
        sources = [attributes["src"] for tag, attributes in self.tags if tag == "img"]
        return [base64.b64decode(source.removeprefix(prefix), validate=True) for source in sources]


def invoke(*arguments):
    return CliRunner().invoke(report, list(map(str, arguments)), catch_exceptions=False)


def test_a_real_run_with_spectra(tmp_path):
    run, settings = tmp_path / NAME, {"run.measure": "phase", "run.chains": 1, "run.sweeps": 3}
    hpcfermi("run", write_job(tmp_path, settings), "--output", run)
    hpcfermi("spectrum", run, "--count", 4)
    figures = ["--figures", tmp_path / "figures", "--format", "pdf"]
    result = hpcfermi("report", run, "--output", tmp_path / "new" / "page.html", *figures)
    assert "too short" in result.stderr
    page = Page(tmp_path / "new" / "page.html")
    assert f"Run {run}" in page.text
    order = ["temperature", "Use with care: the run is too short", "average_phase", "Diagnostics"]
    places = [page.text.index(words) for words in (*order, "Warning: the run is too short")]
    assert places == sorted(places)
    assert not {"b", "script", "link"} & {tag for tag, _ in page.tags}
    assert [image[:4] for image in page.images()] == [b"\x89PNG"] * 3
    files = {path.name: path.read_bytes()[:4] for path in (tmp_path / "figures").iterdir()}
    names = ("history", "phase", "spectrum")
    assert files == {f"1-b-onclick-x-a-amp-{name}.pdf": b"%PDF" for name in names}


def test_a_scan_beside_a_run_without_measurements(tmp_path):
    def series_of(job):
        random = np.random.default_rng(job.run.seed)
        series = healthy(random, (2, 100)) | {"arg_r": random.normal(0, 0.5, (2, 100))}
        return series if job.fermions.spacing > 0.4 else None

    write_synthetic_scan(tmp_path / "scan", ["fermions.spacing=0.6,0.5,0.4"], series_of)
    stored(tmp_path / "run", healthy(np.random.default_rng(0), (2, 0)))
    (tmp_path / "run" / "spectra.h5").write_text("cut short")
    invoke(tmp_path / "scan", tmp_path / "run", "--output", tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert len(page.images()) == 2
    for words in ("waiting", "The slope is Δf", "no measurements", "spectra.h5 is damaged"):
        assert words in page.text
    targets = {f"#{attributes['id']}" for _, attributes in page.tags if "id" in attributes}
    assert {attributes["href"] for tag, attributes in page.tags if tag == "a"} == targets


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run --output job.toml", "ends in .html"),
        ("run --output job.toml/page.html", "is a file"),
        ("run --output page.html --figures job.toml", "is a file"),
        ("run --output page.html --format pdf", "goes with --figures"),
        ("run absent --output page.html", "not a run directory"),
    ],
)
def test_bad_input_changes_nothing(tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    stored(tmp_path / "run", healthy(np.random.default_rng(0), (2, 0)))
    for name in ("job.toml", "page.html"):
        (tmp_path / name).write_text("kept")
    with pytest.raises(InputError, match=words):
        invoke(*arguments.split())
    assert [path.read_text() for path in tmp_path.glob("*.*")] == ["kept"] * 2
