"""Jobs whose potential is a long table."""

import json

import h5py
import numpy as np

import hpcfermi
from hpcfermi.planning.loading import load_job
from hpcfermi.storage.spectra import read_spectra, write_spectra
from tests import support

GAS = {
    "fermions": {"geometry": "cartesian", "dim": 1, "p_fermi": 1.0, "mu": 0.5}
    | {"spacing": 0.7, "sites": 5},
    "time": {"temperature": 1.0, "slices": 4},
    "field": {"contact_coupling": -0.3},
    "run": {"seed": 1, "chains": 2, "thermalize": 2, "sweeps": 6, "audit": False},
}


def table(rows, reach=1.0):
    transfers = np.linspace(0, np.pi, rows)
    return np.column_stack([transfers, np.exp(-reach * transfers**2)])


def test_a_table_beyond_64_kilobytes_is_stored(tmp_path):
    path = support.write_job(tmp_path, {"field.potential": table(2000)}, GAS)
    support.hpcfermi("run", path, "--output", tmp_path / "run", ranks=2)
    run, job = hpcfermi.run(path, tmp_path / "run", {"run.sweeps": 7}), load_job(path)
    assert run.summary()["measurements"] == 14
    spectra = [{"up": [[0.5, 1.0]], "down": [[0.5, -1.0]]}]
    write_spectra(tmp_path / "run" / "spectra.h5", job, spectra)
    assert read_spectra(tmp_path / "run" / "spectra.h5") == spectra
    for name in ("run.h5", "spectra.h5"):
        with h5py.File(tmp_path / "run" / name, "r") as file:
            assert len(file.attrs["job"]) > 1 << 16 and file.attrs["format_version"] == 3
            stored = json.loads(file.attrs["job"])["field"]["potential"]
        np.testing.assert_array_equal(stored, table(2000))
