"""Every warning also comes in parts, which a script can test without reading a sentence."""

import json

import numpy as np

import hpcfermi
from hpcfermi.scans.summary import summarize_scan
from hpcfermi.support.findings import Severity, caution
from tests.stats.synthetic import healthy, stored, write_synthetic_scan
from tests.stats.test_limits import FINE, limit_of, scan_of
from tests.support import hpcfermi_json


def test_a_script_gets_each_warning_in_parts(tmp_path):
    series = healthy(np.random.default_rng(0), (2, 30)) | {"acceptance": np.zeros((2, 30))}
    stored(tmp_path, series, {"time.temperature": 5.0})
    (tmp_path / "audit.json").write_text("{")
    summary = hpcfermi.load_run(tmp_path).summary()
    findings = {own["code"]: own for own in summary["findings"]}
    assert findings["acceptance"] == {
        "code": "acceptance",
        "severity": "fault",
        "concerns": [],
        "reason": "a chain is stuck, at acceptance 0",
        "cure": "raise run.thermalize, which tunes the proposals",
    }
    assert findings["damaged-file"]["severity"] == findings["too-short"]["severity"] == "warning"
    pairs = list(zip(summary["findings"], summary["warnings"], strict=True))
    assert all(text.startswith(own["reason"]) and text.endswith(own["cure"]) for own, text in pairs)
    assert summary["cautions"] == [t for own, t in pairs if own["severity"] == "caution"] != []
    printed = hpcfermi_json("analyze", tmp_path)["findings"]
    assert printed == json.loads(json.dumps(summary["findings"]))


def test_a_doubt_about_a_limit_concerns_the_fits_that_fail_its_rule(tmp_path):
    scan = summarize_scan(scan_of(tmp_path, ["fermions.sites=17,21", FINE[1]]))[0]
    (doubt,) = (own for own in scan["findings"] if own.code == "untested")
    assert (doubt.severity, doubt.cure) == (Severity.FAULT, "add fermions.sites = 23")
    assert limit_of(scan)["fit"]["failed_rules"] == ["untested"]
    assert list(doubt.concerns) == [entry["observable"] for entry in scan["continuum_limits"]]


def test_a_scan_gathers_cautions_by_their_codes(tmp_path, monkeypatch):
    def cautions(job):
        varying = "weak" if job.field.coupling < 1 else "strong"
        return [caution("first", varying), caution("second", "strong")]

    monkeypatch.setattr("hpcfermi.stats.summary.cautions", cautions)
    series = healthy(np.random.default_rng(0), (2, 400))
    write_synthetic_scan(tmp_path, ["field.coupling=0.5,1"], lambda _: series)
    scan = summarize_scan(tmp_path)[0]
    words = f"{scan['points'][1]['name']}, and alike at 1 other point(s): strong"
    assert scan["cautions"] == [words, words]
