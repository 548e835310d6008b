"""The committed spectra of the unitary gas."""

import json

import numpy as np
import pytest
from PIL import Image

from analysis.lattice_figures import save_small
from analysis.study import spectral


def test_result_is_that_of_the_job_and_redraws(tmp_path):
    record = json.loads(spectral.RESULT.read_text("utf-8"))
    assert record["sweeps"] == spectral.JOB["run"]["sweeps"]
    for own in (*record["modes"], record["radio"]):
        step = np.diff(own["omega"]).mean()
        # The rest lies in the contact's tail.
        assert step * sum(own["best"]) == pytest.approx(0.95, abs=0.06)
        assert step * sum(own["low"]) < 1 < step * sum(own["high"])
    save_small(spectral.draw(record), tmp_path / "new.png")
    with Image.open(spectral.FIGURE) as old, Image.open(tmp_path / "new.png") as new:
        assert new.size == old.size and len(new.getcolors()) > 20
