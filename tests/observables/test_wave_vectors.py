"""`run.wave_vectors = "axis"` keeps the responses along one axis, and changes nothing else."""

import numpy as np
import pytest

import hpcfermi
from hpcfermi.engines.factory import build_engine
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.support.errors import InputError
from tests.support import SMALL, small_job
from tests.support import hpcfermi as command

GAS = {"geometry": "cartesian", "mass": 0.5, "p_fermi": 1.0, "spacing": 0.4}
THEORIES = {
    "shell": (GAS | {"cutoff": 0.4}, {}),
    "sphere": (GAS | {"dim": 3, "spacing": 0.8, "cutoff": 0.4}, {"channel": "charge"}),
    "range": (GAS | {"cutoff": 0.4}, {"potential": "yukawa", "range": 1.0}),
    "zone": (GAS | {"sites": 4, "mu": 1.2}, {}),
    "polar": (SMALL["fermions"], {}),
    "odd": (SMALL["fermions"] | {"n_directions": 7}, {"window": "nearest"}),
    "exact": (SMALL["fermions"], {"window": "exact"}),
    "patches": (GAS | {"geometry": "patches", "n_radial": 1, "n_transverse": 3}, {}),
}


@pytest.mark.parametrize("name", THEORIES)
def test_the_axis_is_part_of_all_wave_vectors(name):
    fermions, field = THEORIES[name]
    tables = {"fermions": fermions, "time": SMALL["time"], "field": {"coupling": 1.0} | field}
    found = {}
    for kept in ("all", "axis"):
        settings = {"run.measure": "all", "run.wave_vectors": kept}
        job = load_job(tables, settings)
        # One field has no point group, so the mean over it is left out.
        job.theory.structure.wave_vector_orbits = None
        field = np.random.default_rng(0).uniform(-1, 1, job.theory.field_shape)
        found[kept] = Measurer(build_engine(job)).time_displaced(field)
    across = tuple(range(1, job.theory.dim))
    assert found["all"].keys() == found["axis"].keys()
    for key, whole in found["all"].items():
        if key.endswith("_correlation"):
            whole = whole[:, *[slice(1)] * len(across)]
        elif key in ("density_correlator", "spin_correlator"):
            whole = whole[:, :, *[slice(1)] * len(across)]
        elif key.endswith("_profile"):
            whole = whole.sum(axis=across, keepdims=True)
        assert found["axis"][key].shape == whole.shape
        np.testing.assert_allclose(found["axis"][key], whole, atol=1e-11, err_msg=key)


def test_a_run_on_the_axis_is_read_drawn_and_not_pooled_with_others(tmp_path):
    tables = small_job({"run.measure": "all"}).tables()
    whole = hpcfermi.run(tables, tmp_path / "all")
    axis = hpcfermi.run(tables, tmp_path / "axis", {"run.wave_vectors": "axis"})
    with np.testing.suppress_warnings() as doubts:
        doubts.filter(RuntimeWarning)
        for name in ("density_response", "spin_response"):
            found, expected = (np.vectorize(float)(run.observable(name)) for run in (axis, whole))
            np.testing.assert_allclose(found, expected[:, :1], atol=1e-12)
    command("report", tmp_path / "axis", "--output", tmp_path / "a.html", "--figures", tmp_path)
    assert list(tmp_path.glob("*correlators.png"))
    with pytest.raises(InputError, match=r"run\.wave_vectors"):
        hpcfermi.load_run(tmp_path / "all", tmp_path / "axis")
