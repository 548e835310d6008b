"""Lattices and traps through restarts, scans, ranks, spectra and reports."""

import numpy as np
import pytest

import hpcfermi
from hpcfermi.engines.separable.step import FreeStep
from hpcfermi.planning.loading import load_job
from hpcfermi.report.lattice_figures import lattice_plots
from tests.hamiltonian.wick import System, exponential, observables
from tests.support import assert_same_run, reference_field, write_job
from tests.support import hpcfermi as command

HONEYCOMB = {"lattice": "honeycomb", "cells": [3, 2], "mu": 0.3, "zeeman": 0.1, "open_axes": 1}
MIXTURE = {"dim": 2, "box": 5.0, "sites": 4, "mu": 1.5, "trap": [0.8, 1.2], "mass_ratio": 1.5}
MIXTURE |= {"mass": 0.5}
BOTH = pytest.mark.parametrize("keys", [HONEYCOMB, MIXTURE], ids=["honeycomb", "trap"])


def tables(keys, coupling=-2.0, **run):
    run = {"seed": 1, "chains": 1, "thermalize": 4, "sweeps": 8} | run
    time = {"temperature": 0.8, "slices": 5}
    return {"fermions": keys, "time": time, "field": {"coupling": coupling}, "run": run}


@BOTH
@pytest.mark.parametrize("engine", ["local", "low-rank"])
def test_a_continued_run_is_the_straight_one(keys, engine, tmp_path):
    for name, sweeps in (("straight", 8), ("halves", 4), ("halves", 8)):
        hpcfermi.run(tables(keys, engine=engine, sweeps=sweeps), tmp_path / name)
    assert_same_run(tmp_path / "straight", tmp_path / "halves", 1e-8 * (engine == "local"))


@pytest.mark.ranks
@BOTH
@pytest.mark.parametrize(("team", "ensemble"), [(1, {}), (2, {}), (2, {"particles": [3, 2]})])
def test_two_ranks_make_the_chain_of_one(keys, team, ensemble, tmp_path):
    job = tables(keys, update="slice", measure="all") | {"ensemble": ensemble}
    hpcfermi.run(job, tmp_path / "one", {"run.engine": "local"})
    path = write_job(tmp_path, {"run.ranks_per_chain": 2, "run.ranks_per_matrix": team}, job)
    command("run", path, "--output", tmp_path / "two", ranks=2)
    assert_same_run(tmp_path / "one", tmp_path / "two", 1e-7)


@pytest.mark.parametrize(
    ("keys", "key", "values"),
    [
        (HONEYCOMB, "hopping", [[1.0, 0.0], [1.0, 0.2]]),
        (HONEYCOMB, "cells", [2, 3]),
        (MIXTURE, "trap", [0.7, 1.1]),
        (MIXTURE, "mass_ratio", [1.0, 2.0]),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_scan_has_the_free_values(keys, key, values, tmp_path):
    rows = hpcfermi.scan(tables(keys, 0.0), tmp_path, {f"fermions.{key}": values})
    found = [row["value"] for row in rows if row["observable"] == "total_energy"][:2]
    systems = [System(keys | {key: value}, 0.0) for value in values]
    exact = [observables(own, 0.8, np.zeros((5, own.size)))["total_energy"] for own in systems]
    np.testing.assert_allclose(sorted(found), sorted(exact))


@pytest.mark.parametrize("keys", [HONEYCOMB | {"cells": 4}, MIXTURE | {"sites": 6}])
def test_the_spectrum_by_slepc_is_that_of_lapack(keys):
    model = hpcfermi.Model(tables(keys, 3.0))
    field = reference_field(model.field_shape)
    for few, every in zip(model.spectrum(field, 6), model.spectrum(field, None), strict=True):
        np.testing.assert_allclose(np.abs(few), np.abs(every[:6]), atol=1e-8)


@pytest.mark.large
def test_a_potential_with_a_range_acts_in_a_trap(tmp_path):
    """One pair, by its transfer matrix. Both particles feel the range."""
    keys = {"dim": 1, "mass": 0.5, "box": 5.0, "sites": 5, "trap": 1.2}
    job = tables(keys, sweeps=3500, thermalize=30) | {"ensemble": {"particles": [1, 1]}}
    job["field"] = {"contact_coupling": -3.0, "potential": "gaussian", "range": 0.7}
    run, bare = hpcfermi.run(job, tmp_path), System(keys, 0.0).bare[0].real
    q, x = 2 * np.pi / 5 * np.arange(-2, 3), np.subtract.outer(*[np.arange(5)] * 2)
    between = -3.0 / 5 * np.cos(x[..., None] * q) @ np.exp(-((0.7 * q) ** 2) / 2)
    half = np.kron(*[exponential(-0.25 * bare / 2)] * 2)
    state = np.linalg.matrix_power(half * np.exp(-0.25 * between.ravel()) @ half, 5)
    exact = 2 * state.diagonal().reshape(5, 5).sum(axis=0) / state.trace()
    for found, value in zip(run.observable("site_density"), exact, strict=True):
        assert abs(found.value - value) < 4 * found.dvalue < 0.04


@BOTH
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_observable_of_your_own_gets_the_sites(keys, tmp_path):
    own = {"holes": hpcfermi.on_sites(lambda up, down: (up + down).diagonal().real)}
    run = hpcfermi.run(tables(keys), tmp_path, observables=own)
    holes, particles = (run.bins(name, 2)["mean"] for name in ("holes", "site_density"))
    np.testing.assert_allclose(holes + particles, 2)


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        (HONEYCOMB | {"open_axes": 0}, ["profiles", "distance"]),
        (MIXTURE, ["profiles"]),
        (MIXTURE | {"dim": 1, "trap": 1.0}, ["profiles"]),
        (MIXTURE | {"dim": 3, "trap": 1.0, "sites": 3}, ["profiles"]),
        ({"lattice": "square", "cells": [4, 3]}, ["distance"]),
    ],
)
def test_a_report_draws_profiles_and_distances(keys, names, tmp_path):
    run = hpcfermi.run(tables(keys, 0.0, measure="all"), tmp_path / "run")
    plots = list(lattice_plots(run._reliability))
    assert [plot.name for plot in plots] == names
    command("report", tmp_path / "run", "--output", page := tmp_path / "report.html")
    assert all(plot.caption in page.read_text(encoding="utf-8") for plot in plots)


@pytest.mark.parametrize(
    "keys",
    [
        {"lattice": "honeycomb", "cells": [9, 10]},
        {"lattice": "square", "cells": [14, 12], "hopping": [1, -0.3], "antiperiodic_axes": 1},
        {"lattice": "triangular", "cells": [12, 14], "open_axes": 1},
        MIXTURE | {"sites": 8},
        MIXTURE | {"sites": 6, "dim": 3, "trap": 1.0},
    ],
)
def test_the_quick_free_step_is_the_whole_matrix(keys):
    lattice = load_job(tables(keys)).theory.lattice
    matrix = exponential(-0.1 * System(keys, 0.0).bare[0].real)
    step, bundle = FreeStep.of(matrix, lattice), reference_field((len(matrix), 19))
    assert step._has_tiles or step._plain != matrix.dot
    np.testing.assert_allclose(step(bundle), matrix @ bundle, atol=1e-12)
