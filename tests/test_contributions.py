"""What a contributor adds gets the right symmetries with no flag, or a refusal."""

import itertools
import sys

import numpy as np
import pytest

import hpcfermi
from hpcfermi.engines.factory import build_engine
from hpcfermi.machine.stopping import StopRequest
from hpcfermi.machine.world import world
from hpcfermi.model.geometries.cartesian_zone import CartesianZone
from hpcfermi.model.geometries.cubic import Cubic
from hpcfermi.observables.sample import Sample, Wanted
from hpcfermi.planning.forecast import forecast
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.search.density import target_density, tune_job
from hpcfermi.search.trials import Trials
from hpcfermi.theory.symmetry import Symmetry, find_symmetries, is_even
from tests.exact import Fock
from tests.outside.classes import PlainBlueprint, Polarized, named
from tests.sectors import lattice_averages
from tests.support import ROOT, execute, reference_field, small_job


class OffTheGrid(Cubic):
    def momenta(self):
        return 1.1 * super().momenta()


class Doubled(Cubic):
    def momenta(self):
        return 2 * super().momenta()


class Heavier(CartesianZone):
    def energies(self, momenta):
        return super().energies(momenta) / 3


@pytest.fixture(autouse=True)
def registered():
    lattices = {"polarized": Polarized, "off": OffTheGrid, "doubled": Doubled, "heavier": Heavier}
    with named(**lattices, plain=PlainBlueprint):
        yield


def lattice(geometry, sites, coupling=4.0, slices=8, run=None, **fermions):
    size = "cells" if geometry == "hubbard" else "sites"
    return load_job(
        {
            "fermions": {"geometry": geometry, size: sites} | fermions,
            "time": {"temperature": 1.0, "slices": slices},
            "field": {"coupling": coupling},
            "run": {"seed": 1, "chains": 1, "thermalize": 20, "sweeps": 800} | (run or {}),
        }
    )


def hopping(shape, bonds):
    """The matrix between sites, built with no momenta."""
    sites = np.arange(np.prod(shape)).reshape(shape)
    axes, unit = tuple(range(len(shape))), np.eye(sites.size)
    ahead = sum(unit[np.roll(sites, bond, axes).ravel()] for bond in bonds)
    return -(ahead + ahead.T)


def assert_agrees(job, exact, folder):
    summary = hpcfermi.run(job, folder).summary()
    assert summary["audit"]["status"] == "passed"
    for name, truth in exact.items():
        found = summary["observables"][name]
        assert found["reliable"], name
        assert abs(found["value"] - truth) <= 4 * found["error"] + 1e-9 < 0.3 * abs(truth), name


@pytest.mark.parametrize("coupling", [4.0, -3.0])
def test_the_triangular_lattice_agrees_with_exact_diagonalization(coupling, tmp_path):
    job = lattice("hubbard", [3, 2], coupling, mu=0.5, lattice="triangular")
    exact = lattice_averages(job, hopping((3, 2), [(1, 0), (0, 1), (-1, 1)]), coupling, 0.5)
    assert_agrees(job, exact, tmp_path)


def test_the_triangular_lattice_gets_its_volume_symmetries_and_speed():
    job = lattice("hubbard", 6, lattice="triangular")
    assert job.theory.volume == pytest.approx(18 * 3**0.5)
    assert (
        build_engine(job)
        .evaluate(reference_field(job.theory.field_shape))
        .full_products[0]
        .matrix.dtype
        == float
    )
    # It is not bipartite, and has the twelve rotations and reflections of a hexagon.
    assert find_symmetries(job.theory) == (Symmetry.CONJUGATE_PAIRS,)
    assert sorted(np.bincount(job.theory.structure.mode_orbits)) == [1, 2, 3, 6, 6, 6, 12]
    found = forecast(job, 16e9, 4)
    assert found["update"] == "site" and "density" in found["observables"]


def test_the_triangular_lattice_can_be_tuned(tmp_path):
    job = lattice("hubbard", 3, 0.0, lattice="triangular", run={"sweeps": 5, "thermalize": 0})
    target = target_density(job, None, 0.6)
    found = tune_job(
        Trials(world(), job.tables(), {}, tmp_path / "new.toml", StopRequest()), target
    )
    levels = np.linalg.eigvalsh(hopping((3, 3), [(1, 0), (0, 1), (-1, 1)]))
    assert np.mean(2 / (1 + np.exp(levels - found["mu"]))) == pytest.approx(0.6)


def test_a_subclass_of_one_form_of_the_gas_is_used():
    gases = [lattice(name, 5, 0.0, spacing=1.0, mu=0.0) for name in ("cartesian", "heavier")]
    np.testing.assert_allclose(gases[0].theory.energies, 3 * gases[1].theory.energies)


def test_a_mistyped_key_is_no_key_of_another_geometry():
    job = lattice("cubic", 4)
    assert job["fermions.trap"] is None
    with pytest.raises(KeyError, match="zeemann"):
        job["fermions.zeemann"]


@pytest.mark.parametrize(
    ("geometry", "words"), [("off", "no plane waves"), ("doubled", "a whole zone")]
)
def test_modes_that_the_vertex_cannot_represent_are_refused(geometry, words):
    with pytest.raises(hpcfermi.InputError, match=words):
        lattice(geometry, 4)


@pytest.mark.parametrize(("coupling", "mu"), [(4.0, 0.0), (4.0, -0.7), (-3.0, 0.3)])
def test_a_zeeman_field_polarizes_as_it_should(coupling, mu, tmp_path):
    job = lattice("polarized", 4, coupling, dim=1, mu=mu)
    assert not is_even(job.theory)
    assert_agrees(job, lattice_averages(job, hopping((4,), [1]), coupling, mu, 0.6), tmp_path)


@pytest.mark.parametrize(
    ("channel", "coupling", "mu"), list(itertools.product(("spin", "charge"), (2, -2), (0, 0.4)))
)
def test_one_polarized_field_has_the_traces_of_fock_space(channel, coupling, mu):
    job = lattice("polarized", 4, coupling, 2, {"measure": "all"}, dim=1, mu=mu)
    job = load_job(job, {"field.channel": channel})
    engine, field, fock = build_engine(job), reference_field(job.theory.field_shape), Fock(job)
    measurer, steps = Measurer(engine), fock.field_steps(field)
    weight = np.exp(engine.evaluate(field).determinants.log_product)
    assert weight == pytest.approx(np.prod(np.exp(hpcfermi.Model(job).log_det(field))))
    assert abs(weight) == pytest.approx(abs(np.exp(engine.whole_determinants(field).log_product)))
    found = measurer.equal_time(field, engine.evaluate(field)) | measurer.time_displaced(field)
    exact = fock.observables(steps)
    for name in ("filling", "kinetic_energy", "energy", "pair_susceptibility"):
        assert found[name] == pytest.approx(exact[name], abs=1e-9), name


@pytest.mark.parametrize(
    ("lie", "words"),
    [
        ("hpcfermi.audit.symmetry_check.is_even", "σ → −σ is taken for a symmetry"),
        ("hpcfermi.engines.dense.slices.find_symmetries", "two species is taken for a symmetry"),
    ],
)
def test_a_symmetry_that_does_not_hold_stops_the_launch(lie, words, tmp_path, monkeypatch):
    monkeypatch.setattr(lie, lambda _: (Symmetry.EQUAL_DETERMINANTS,))
    with pytest.raises(hpcfermi.RunError, match=words):
        hpcfermi.run(lattice("polarized", 4, dim=1, mu=0.5), tmp_path)


def test_an_engine_with_no_dense_machinery_is_a_peer(tmp_path):
    settings = {"run.update": "global", "run.sweeps": 5, "run.thermalize": 3, "run.audit": True}
    own, local = (
        hpcfermi.run(small_job(settings), tmp_path / name, {"run.engine": name})
        for name in ("plain", "local")
    )
    for name in ("log_weight", "filling", "spin_susceptibility", "momentum_distribution"):
        np.testing.assert_allclose(own.series(name), local.series(name), atol=1e-9)
    assert own.summary()["audit"]["status"] == "passed"
    assert forecast(small_job({"run.engine": "plain"}), 16e9, 4)["update"] == "global"
    with pytest.raises(hpcfermi.InputError, match='"slice" runs on engine "local" or "petsc" only'):
        small_job({"run.engine": "plain", "run.update": "slice"})


@pytest.mark.parametrize(
    ("channel", "mu"), list(itertools.product(("spin", "charge"), (None, 1.3)))
)
def test_every_quantity_of_a_sample_exists_at_every_level_and_symmetry(channel, mu):
    job = load_job(
        lattice("cubic", 4, dim=1, mass=0.5), {"field.channel": channel, "fermions.mu": mu}
    )
    sample = build_engine(job).displaced(reference_field(job.theory.field_shape), Wanted())
    for name in ("occupations", "site_densities", "number_variance", "transverse_spin"):
        found = getattr(sample, name)
        # The base class computes it from the whole matrices.
        np.testing.assert_allclose(found, vars(Sample)[name].func(sample), atol=1e-10, err_msg=name)


READING = """
import sys, hpcfermi
from hpcfermi.cli.main import hpcfermi as command
hpcfermi.load_run(sys.argv[1]).summary()
for name in ("analyze", "status"):
    command.main([name, sys.argv[1]], standalone_mode=False)
print([m for m in sys.modules if m.startswith(("hpcfermi.engines", "hpcfermi.sampling", "numba"))])
"""


def test_reading_a_stored_run_loads_no_engine():
    run = ROOT / "tests/storage/format1/coupling=0.5"
    assert execute([sys.executable, "-c", READING, run]).stdout.splitlines()[-1] == "[]"
