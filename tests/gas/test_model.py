"""The Cartesian gas, attraction and the shift, on single fields and without Monte Carlo."""

import itertools
import math

import numpy as np
import pytest
import scipy.linalg

import hpcfermi
from hpcfermi.closed_forms.scattering import ZONE_FACTOR
from hpcfermi.engines.dense.open_slice import pass_slices
from hpcfermi.engines.factory import build_engine
from hpcfermi.observables import likeness
from hpcfermi.planning.loading import load_job
from hpcfermi.theory.symmetry import Symmetry, find_symmetries, is_even
from tests.exact import site_matrices, slice_matrices
from tests.support import (
    ROOT,
    SMALL,
    case_name,
    cautions,
    expected_determinants,
    reference,
    reference_field,
)
from tests.transfer import hubbard

CASES = {case["name"]: case for case in reference("gas-determinants")}
SHELL, ZONE = CASES["shell"]["job"], CASES["full-3d"]["job"]
RING = {
    "fermions": {"geometry": "cubic", "dim": 1, "sites": 4},
    "time": {"temperature": 0.5, "slices": 5},
    "field": {"coupling": 2.0},
}
GAUSSIAN = {"field.distribution": "gaussian"}


@pytest.mark.parametrize("case", CASES.values(), ids=case_name)
def test_reference_determinants(case):
    job = load_job(case["job"])
    assert (list(job.theory.field_shape), job.theory.dimension) == (
        case["field_shape"],
        case["dimension"],
    )
    engine, field = build_engine(job), reference_field(job.theory.field_shape)
    for found in (engine.checked_determinants(field), engine.whole_determinants(field)):
        assert found.distance(expected_determinants(case)) < 1e-8
    real = (job.field.channel == "spin") != job.theory.attractive
    assert (engine.evaluate(field).full_products[0].matrix.dtype == float) == real
    assert load_job(job.tables()) == job


@pytest.mark.parametrize("tables", [RING, CASES["full-1d"]["job"]], ids=["mirrored", "zone"])
@pytest.mark.parametrize(
    ("coupling", "channel", "shift"), list(itertools.product([2, -2], ["spin", "charge"], [0, 0.4]))
)
def test_every_route_to_the_determinants_with_attraction_and_a_shift(
    tables, coupling, channel, shift
):
    settings = {"field.coupling": coupling, "field.channel": channel, "field.shift": shift}
    job = load_job(tables, settings | GAUSSIAN)
    engine, field = build_engine(job), np.random.default_rng(0).normal(size=job.theory.field_shape)
    expected = []
    for after, now in slice_matrices(job, np.tensordot(field, site_matrices(job), axes=1)):
        # A plain product of the slices loses most digits on the zone, whose band is wide.
        forward = np.eye(len(now), k=1) - np.eye(len(now), k=1 - len(now))
        hops = scipy.linalg.block_diag(*after) @ np.kron(forward, np.eye(job.theory.modes))
        expected.append(np.linalg.det(scipy.linalg.block_diag(*now) + hops))
    routes = [engine.evaluate(field).determinants, engine.whole_determinants(field)]

    def visit(values, open_slice):
        routes.append(open_slice.responses(engine.interaction(values))[1])
        zero = open_slice.responses(0 * engine.interaction(values))[0]
        np.testing.assert_allclose(open_slice.responses(None)[0], zero, atol=1e-8)

    pass_slices(engine, field, visit)
    for found in routes:
        assert np.exp([found.up, found.down]) == pytest.approx(expected, rel=1e-8)
        assert found.distance(routes[1]) < 1e-8
    phase = routes[1].log_product.imag
    assert (abs(phase) < 1e-8) or Symmetry.POSITIVE not in find_symmetries(job.theory)
    change = engine.whole_determinants(-field).log_product.real - routes[1].log_product.real
    assert abs(change) < 1e-8 or not is_even(engine.theory)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_two_particles_bind_with_the_energy_that_the_scattering_length_gives(dim):
    """The bound state at rest solves 1/g = Σ_p 1/(E − p²/m)/V, and should have E = −1/(m a²)."""
    length, sites = 4.0, {1: 801, 2: 201, 3: 81}[dim]
    settings = {"fermions.dim": dim, "fermions.sites": sites, "fermions.spacing": 0.12}
    job = load_job(
        ZONE,
        settings | {"field.scattering_length": length, "time.slices": 1, "time.temperature": 1e3},
    )
    squares, mass = ((0.12 * job.theory.basis.momenta) ** 2).sum(axis=1), job.fermions.mass

    def inverse_coupling(energy):
        return (1 / (energy - squares / mass)).sum() / job.theory.volume

    energy = -1 / (mass * length**2)
    # In three dimensions the effective range adds an error of order 1/(k_c a).
    spread = 0.08 if dim == 3 else 0.002
    lower, upper = sorted(inverse_coupling(energy * (1 + s * spread)) for s in (1, -1))
    assert lower < 1 / job.theory.interaction.contact_coupling < upper


def test_unitarity_has_several_spellings_and_is_attractive():
    jobs = [load_job(ZONE, {"field.scattering_length": a}) for a in (math.inf, "Unitary", "-inf")]
    assert jobs[0] == jobs[1] == jobs[2]
    assert (jobs[0]["field.scattering_length"], jobs[0].field.channel) == ("unitary", "charge")
    cutoff = ZONE_FACTOR[3] * 4 * 0.8 / 2
    assert jobs[0].theory.interaction.contact_coupling == pytest.approx(
        -2 * math.pi**2 / (0.5 * cutoff)
    )


@pytest.mark.parametrize(
    ("tables", "settings", "message"),
    [
        (SHELL, {"fermions.sites": 5}, "fermions.cutoff: give exactly one"),
        (SHELL, {"fermions.cutoff": None}, "fermions.cutoff: give exactly one"),
        (SHELL, {"field.scattering_length": 1.0}, "scattering_length: a shell has none; give"),
        (SHELL, {"field.sites": 6}, "field.sites: must be at least 7"),
        (SHELL, {"fermions.cutoff": 1e-3, "fermions.dim": 1}, "no mode lies in the shell"),
        (SHELL, {"fermions.spacing": 1e-6}, "fermions.spacing.*too large"),
        (SHELL, {"time.scheme": "forward"}, 'time.scheme.*needs "split"'),
        (SHELL, {"ensemble.vertex": "patch"}, "ensemble.vertex.*means nothing"),
        (SHELL, {"field.shift": 0.1}, 'field.shift: needs field.distribution = "gaussian"'),
        (SHELL, {"field.shift": "saddle"}, 'field.shift.*or "auto"'),
        (SHELL, GAUSSIAN | {"field.shift": 1, "ensemble.weight": "abs-real"}, "ensemble.weight"),
        (ZONE, {"field.sites": 5}, "field.sites.*remove it"),
        (ZONE, {"fermions.sites": 1000}, "fermions.sites.*limit is"),
        (ZONE, {"fermions.dispersion": "linear"}, "fermions.dispersion.*quadratic"),
        (ZONE, {"fermions.dim": 1}, "scattering_length: the bound state.*raise fermions.sites"),
        (ZONE, {"fermions.dim": 2, "field.scattering_length": -1}, "give a > 0"),
        (ZONE, {"fermions.dim": 2, "field.scattering_length": "unitary"}, "three dimensions"),
        (ZONE, {"field.scattering_length": "0,3"}, "decimal comma"),
        (ZONE, {"field.scattering_length": None}, "exactly one of.*scattering_length"),
        (RING, {"field.coupling": -1, "time.scheme": "forward"}, "an attraction needs"),
        (RING, {"field.scattering_length": 1.0}, 'use fermions.geometry = "cartesian"'),
        (SMALL, {"field.coupling": -1}, 'for attraction use.*"cartesian" or "hubbard"'),
        (SMALL, GAUSSIAN | {"field.shift": 0.1}, "field.shift.*means nothing"),
    ],
)
def test_bad_input_names_the_key_and_the_cure(tables, settings, message):
    with pytest.raises(hpcfermi.InputError, match=message):
        load_job(tables, settings)


@pytest.mark.parametrize(
    ("tables", "settings", "words"),
    [
        (SHELL, {"field.sites": 9}, "umklapp"),
        (SHELL, {"time.temperature": 1.0}, "exceeds the shell's energy"),
        (SHELL, {"fermions.mu": 2.2}, "far from the middle"),
        (SHELL, {"time.temperature": 0.03}, "too few levels"),
        (ZONE, {"fermions.sites": 3}, "edge of the zone"),
    ],
)
def test_a_lattice_far_from_the_gas_gets_one_warning(tables, settings, words):
    fine = {"time.slices": 60}
    assert cautions(load_job(tables, fine)) == []
    (warning,) = cautions(load_job(tables, fine | settings))
    assert words in warning


@pytest.mark.parametrize(("mu", "count"), [(1.0, 0), (14.0, 2)])
def test_the_full_theorys_warnings_follow_a_given_mu(mu, count):
    for p_fermi in (0.72, 5.0):
        job = load_job(ROOT / "jobs/gas-1d.toml", {"fermions.mu": mu, "fermions.p_fermi": p_fermi})
        assert len(cautions(job)) == count


def test_the_automatic_shift_is_the_saddle_point():
    """s = −λ(⟨N⟩ − n)/N_s, with the exact ⟨N⟩ of a ring."""
    settings = {"fermions.mass": 0.5, "fermions.mu": 0.5, "field.coupling": 1.0}
    settings |= GAUSSIAN | {"field.shift": "auto", "time.slices": 20}
    job = load_job(RING, settings | {"field.channel": "charge"})
    filling = hubbard(4, 1.0, -1.5).averages(2.0, 20)["filling"]
    assert job.theory.interaction.shift == pytest.approx(
        -2 * math.tanh(0.1 / 4) ** 0.5 * (filling - 1), rel=0.02
    )
    assert load_job(RING, settings).theory.interaction.shift == 0


POLAR = {
    "fermions": {"p_fermi": 1.0, "mass": 0.5, "spacing": 0.35, "n_radial": 1, "n_directions": 8},
    "time": {"temperature": 0.3, "slices": 4},
    "field": {"coupling": 0.1, "sites": 9},
}


@pytest.mark.parametrize(
    ("tables", "settings"),
    [
        *((POLAR, {"field.window": window}) for window in ("disc", "nearest", "exact")),
        (SHELL, {"fermions.spacing": 0.6}),
        (RING, {}),
    ],
)
def test_stiffness_and_exchange_equal_their_definitions(tables, settings):
    job = load_job(tables, settings)
    phis, energies = site_matrices(job), job.theory.surface.energies
    # A slight split of equal levels stands in for the limit.
    filled, other = (1 / (1 + np.exp((energies + e) / job.time.temperature)) for e in (0, 1e-6))
    lindhard = -(filled[:, None] - other) / (energies[:, None] - energies - 1e-6)
    response = np.einsum("xpq,yqp,pq", phis, phis, lindhard, optimize=True).real
    unit = job.theory.volume * job.theory.surface.density_of_states / job.theory.sites
    assert likeness.stiffness(job.theory) == pytest.approx(
        np.linalg.eigvalsh(response)[-1] / unit, 2e-3
    )
    dressed = phis * np.sqrt(filled * (1 - filled))
    pairs = dressed[:, None] @ dressed
    crossed, direct = (
        np.einsum("xypq,xyqp", pairs, pairs),
        (np.einsum("xypp->xy", pairs) ** 2).sum(),
    )
    assert likeness.exchange_ratio(job.theory) == pytest.approx((crossed / direct).real, 1e-9)


def test_only_plane_waves_are_like_the_gas():
    cold = {"fermions.spacing": 0.2, "time.temperature": 0.2}
    gas = load_job(SHELL, cold | {"fermions.cutoff": 0.5})
    assert likeness.stiffness(gas.theory) == pytest.approx(1, abs=0.03)
    polar = cold | {"fermions.n_radial": 2, "fermions.n_directions": 32, "field.sites": None}
    assert likeness.stiffness(load_job(POLAR, polar | {"field.window": "exact"}).theory) > 1.3
    assert likeness.exchange_ratio(load_job(POLAR, polar).theory) < 0.5
