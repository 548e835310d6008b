"""Each observable of each kind of one-body term is right on one field, or is left out by name."""

import numpy as np
import pytest

import hpcfermi
from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.low_rank import correlators
from hpcfermi.machine.world import world
from hpcfermi.observables.catalogue import catalogue, left_out, observables_of
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.stats.means import Mean
from tests.hamiltonian.wick import System, observables
from tests.outside.classes import Twisted, named
from tests.support import reference_field

RANDOM = np.random.default_rng(0).normal(size=100).round(3)
GAS = {"dim": 2, "mass": 0.7, "box": 5.0, "sites": 4, "mu": 0.9}
SQUARE = {"lattice": "square", "cells": [4, 3], "hopping": [1.0, -0.3, 0.1], "mu": -0.4}
SYSTEMS = {
    "t′": SQUARE,
    "two hoppings": SQUARE | {"mass_ratio": 2.5, "antiperiodic_axes": 1, "zeeman": 0.2},
    "triangular": {"lattice": "triangular", "cells": [3, 4], "hopping": [1.0, 0.2], "mu": 0.3},
    "cubic": {"lattice": "cubic", "cells": [3, 2, 2]},
    "two masses": GAS | {"mass_ratio": 3.0},
    "two masses, antiperiodic": GAS | {"mass_ratio": 0.4, "sites": 3, "antiperiodic_axes": 1},
    "flux": SQUARE | {"geometry": "twisted", "flux": 0.9},
}
ON_SITES = {
    "honeycomb": {"lattice": "honeycomb", "cells": [3, 2]},
    "doped honeycomb": {"lattice": "honeycomb", "cells": [2, 3], "hopping": [1.0, 0.2], "mu": 0.5}
    | {"antiperiodic_axes": 1, "mass_ratio": 1.7},
    "kagome": {"lattice": "kagome", "cells": 2, "mu": 0.4, "zeeman": 0.3},
    "open, half filled": {"lattice": "square", "cells": [4, 3], "open_axes": 1},
    "open chain": {"lattice": "chain", "cells": 5, "open_axes": 1, "zeeman": 0.2},
    "t′ on the sites": SQUARE | {"external": np.zeros(12), "antiperiodic_axes": 2, "mass_ratio": 2},
    "disorder": SQUARE | {"external": RANDOM[:12].reshape(4, 3)},
    "trap": GAS | {"trap": [0.8, 1.3], "mass_ratio": 2.0},
    "odd trap": GAS | {"trap": 0.9, "sites": 5, "antiperiodic_axes": 1},
    "trap in 3D": GAS | {"trap": 0.7, "sites": 3, "dim": 3, "zeeman": 0.1},
    "rough gas": GAS | {"trap": 0.5, "external": RANDOM[:16]},
    "flat gas": GAS | {"external": np.zeros(16), "mass_ratio": 2.0},
    "honeycomb with a flux": {
        "geometry": "twisted",
        "lattice": "honeycomb",
        "cells": 2,
        "flux": 1.1,
    },
}
# These are formulas in the others, which tests/gas checks.
FORMULAS = {name for name, kind in catalogue().items() if kind.in_gas_units} - {
    "condensate_fraction"
}
# tests/observables/test_transport.py has these.
FORMULAS |= {"shear_correlator", "spin_relaxation_rate", "shear_relaxation_rate"}


@pytest.fixture(autouse=True)
def registered():
    with named(twisted=Twisted):
        yield


def job_of(keys, coupling, **run):
    time = {"temperature": 0.8, "slices": 5}
    run = {"measure": "all", "seed": 1, "rank_tolerance": 1e-12} | run
    return load_job({"fermions": keys, "time": time, "field": {"coupling": coupling}, "run": run})


def on_one_field(job, field):
    measurer = Measurer(engine := build_engine(job, world()))
    series = measurer.equal_time(field, engine.evaluate(field)) | measurer.time_displaced(field)
    means = {n: Mean(np.array([np.real(v)] * 2), np.ones(1, bool)) for n, v in series.items()}
    return {o.name: o.average(*map(means.get, o.series)).value for o in observables_of(job)}


def assert_right(found, exact, names):
    for name in names:
        assert np.shape(found[name]) == np.shape(exact[name]), name
        np.testing.assert_allclose(found[name], exact[name], atol=2e-8, err_msg=name)


@pytest.mark.parametrize("name", SYSTEMS | ON_SITES)
def test_free_fermions_have_their_closed_forms(name, tmp_path):
    keys = (SYSTEMS | ON_SITES)[name]
    run = hpcfermi.run(job := job_of(keys, 0.0, sweeps=5, thermalize=0), tmp_path)
    exact = observables(System(keys, 0.0), 0.8, np.zeros(job.theory.field_shape))
    ensemble = run._ensemble
    found = {own: ensemble.average(own).value for own in ensemble.observables}
    assert found.keys() | left_out(job).keys() == catalogue().keys()
    assert_right(found, exact, found.keys() - FORMULAS)
    assert run.summary()["audit"]["status"] == "passed"


@pytest.mark.parametrize("engine", ["local", "low-rank", "petsc"])
@pytest.mark.parametrize("coupling", [3.0, -2.0])
@pytest.mark.parametrize("name", [own for own in ON_SITES if "flux" not in own])
def test_one_field_between_the_sites(name, coupling, engine, monkeypatch):
    monkeypatch.setattr(correlators, "SHARED_SOURCES", 100)
    job = job_of(keys := ON_SITES[name], coupling, engine=engine)
    found = on_one_field(job, field := reference_field(job.theory.field_shape))
    exact = observables(System(keys, coupling), 0.8, field)
    # These have the same mean by other routes, which differ on one field.
    names = found.keys() - FORMULAS - {"spin_susceptibility", "dm_dh"}
    names -= {"pair_distribution", "condensate_fraction"}
    if job.theory.structure.is_uniform:
        names -= {"site_density", "site_magnetization"}
    if job.theory.structure.equal_spins:
        names -= {"magnetization", "site_magnetization"}
    if job.theory.structure.is_uniform or job.theory.structure.equal_spins:
        names -= {"spin_structure", "spin_by_distance"}
    if job.theory.structure.is_uniform:
        names -= {"density_structure", "density_by_distance"}
    if engine == "low-rank":
        names = {own for own in names if catalogue()[own].level not in ("green", "all")}
    if coupling < 0 and job.theory.structure.has_mirror:
        names = {own for own in names if catalogue()[own].level != "basic"}
    assert len(names) >= 6
    assert_right(found, exact, names)


@pytest.mark.parametrize("engine", ["local", "low-rank"])
@pytest.mark.parametrize("name", ["t′", "two hoppings", "triangular"])
def test_pairs_on_bonds_in_plane_waves(name, engine):
    job = job_of(
        keys := SYSTEMS[name],
        3.0,
        engine=engine,
        measure="all" if engine == "local" else "structure",
    )
    found = on_one_field(job, field := reference_field(job.theory.field_shape))
    names = [own for own in found if own.startswith(("d_wave", "extended_s"))]
    assert len(names) == (8 if engine == "local" else 6)
    assert_right(found, observables(System(keys, 3.0), 0.8, field), names)


@pytest.mark.parametrize("name", ["doped honeycomb", "disorder", "trap", "rough gas", "t′"])
def test_the_correlators_of_low_rank_are_the_dense_ones_over_all_origins(name, monkeypatch):
    """It takes the second half of time from another origin."""
    monkeypatch.setattr(correlators, "SHARED_SOURCES", 100)
    jobs = [job_of((SYSTEMS | ON_SITES)[name], 3.0, engine=e) for e in ("local", "low-rank")]
    field = reference_field(jobs[0].theory.field_shape)
    dense, low = (
        [Measurer(build_engine(job)).time_displaced(np.roll(field, t, 0)) for t in range(5)]
        for job in jobs
    )
    for series in dense[0]:
        means = [np.mean([own[series] for own in both], axis=0).real for both in (dense, low)]
        np.testing.assert_allclose(*means, atol=1e-8, err_msg=series)


def test_a_flux_leaves_out_nothing_that_it_need_not():
    plain, twisted = (left_out(job_of(SYSTEMS[name], 2.0)) for name in ("t′", "flux"))
    assert plain == twisted


def test_an_observable_that_is_left_out_says_why(tmp_path):
    run = hpcfermi.run(job_of(ON_SITES["kagome"], 0.0, sweeps=5, measure="basic"), tmp_path)
    assert run.summary()["left_out"]["trap_energy"] == "needs a trap"
    with pytest.raises(hpcfermi.InputError, match=r"superfluid_density: .* needs one mass"):
        run.observable("superfluid_density")
    with pytest.raises(hpcfermi.InputError, match=r'needs run.measure = "structure"'):
        run.bins("d_wave_pairing", 2)


def test_a_square_lattice_is_the_cubic_geometry_with_the_literatures_mu():
    cubic = {"geometry": "cubic", "dim": 2, "mass": 0.5, "sites": 4, "mu": 4 - 0.5}
    jobs = [job_of(keys, 4.0) for keys in (cubic, {"lattice": "square", "cells": 4, "mu": -0.5})]
    first, second = (on_one_field(job, reference_field(job.theory.field_shape)) for job in jobs)
    assert_right(first, second, ["filling", "energy", "spin_structure", "superfluid_density"])
