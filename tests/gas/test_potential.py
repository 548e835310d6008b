"""An interaction with a range, against the references and a Hamiltonian in plane waves."""

import itertools

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse

import hpcfermi
from hpcfermi.audit.vertex_check import vertex_error
from hpcfermi.engines.dense.open_slice import pass_slices
from hpcfermi.engines.factory import build_engine
from hpcfermi.machine.world import world
from hpcfermi.observables.sample import Wanted
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.measurer import Measurer
from tests.exact import Fock, annihilators
from tests.support import case_name, expected_determinants, reference, reference_field, rescaled

CASES = reference("potential-determinants")
(LINE,) = reference("potential-averages")
SHELL = CASES[0]["job"]
SHIFTED = {"field.distribution": "gaussian", "field.shift": "auto"}
TABLE = {"field.potential": [[0, 1], [1, 0.2], [2.5, 0.6]], "field.range": None}
FULL = {"fermions.cutoff": None, "fermions.sites": 4}


@pytest.mark.parametrize("engine", ["local", "petsc"])
@pytest.mark.parametrize("case", CASES, ids=case_name)
def test_reference_determinants(case, engine):
    job = load_job(case["job"], {"run.engine": engine})
    built = build_engine(job, world())
    found = built.evaluate(reference_field(job.theory.field_shape)).determinants
    assert found.distance(expected_determinants(case)) < 1e-8
    assert vertex_error(built) < 1e-12


def plane_wave_levels(job, v):
    """The eigenvalues of H − μN in one dimension, with their N. Frozen modes stay full."""
    spacing, side = job["fermions.spacing"], job.theory.lattice[0]
    kept = job.theory.basis.momenta[:, 0].tolist()
    steps = [*kept, *{0} - {*kept}]
    count = len(steps)
    lower = [scipy.sparse.csr_array(c) for c in annihilators(2 * count)]
    numbers = np.array([(c.T @ c).diagonal() for c in lower])
    energies = (np.array(steps) * spacing) ** 2 / (2 * job.fermions.mass) - job["fermions.mu"]
    matrix = np.diag(np.tile(energies, 2) @ numbers)
    for a, b, c, d in itertools.product(range(count), repeat=4):
        if (steps[a] - steps[b] + steps[c] - steps[d]) % side == 0:
            q = spacing * min((steps[a] - steps[b]) % side, (steps[b] - steps[a]) % side)
            for s, t in itertools.product((0, count), repeat=2):
                term = lower[a + s].T @ lower[c + t].T @ lower[d + t] @ lower[b + s]
                term = term.tocoo()
                matrix[term.row, term.col] += (
                    job.field.contact_coupling * v(q) / (2 * job.theory.volume) * term.data
                )
    frozen = [place + s for place in range(len(kept), count) for s in (0, count)]
    states = np.flatnonzero(numbers[frozen].all(axis=0))
    levels, vectors = np.linalg.eigh(matrix[np.ix_(states, states)])
    return levels, numbers.sum(axis=0)[states] @ vectors**2


def yukawa(q):
    return 1 / (1 + (0.9 * q) ** 2)


@pytest.mark.parametrize(
    ("settings", "v"),
    [
        ({}, yukawa),
        (TABLE, lambda q: np.interp(q, [0, 1, 2.5], [1, 0.2, 0.6])),
        (
            FULL | {"field.potential": "gaussian", "field.contact_coupling": -2.0},
            lambda q: np.exp(-((0.9 * q) ** 2) / 2),
        ),
    ],
    ids=["shell", "table", "full"],
)
def test_the_slices_describe_the_hamiltonian_in_plane_waves(settings, v):
    job = load_job(LINE["job"], settings)
    found, exact = np.linalg.eigvalsh(Fock(job).hamiltonian), plane_wave_levels(job, v)[0]
    np.testing.assert_allclose(found - found[0], exact - exact[0], atol=1e-10)


@pytest.mark.parametrize("settings", [SHIFTED, FULL | {"field.contact_coupling": -2.0}])
def test_the_energy_on_one_field_is_a_many_body_trace(settings):
    job = load_job(
        LINE["job"], settings | {"time.slices": 3, "time.temperature": 2.0, "run.measure": "all"}
    )
    field, fock = reference_field(job.theory.field_shape), Fock(job)
    found = Measurer(build_engine(job)).time_displaced(field)
    assert found["energy"] == pytest.approx(fock.observables(fock.field_steps(field))["energy"])
    # The density is that of the particles, and not the smeared one that the field sees.
    bare = load_job(job, {"field.range": 1e-9})
    sample = build_engine(job).displaced(field, Wanted())
    plain = Fock(bare).density
    state = np.linalg.multi_dot(fock.field_steps(field)[::-1])
    expected = [
        np.trace(state @ rho) / np.trace(state) + job.theory.modes / job.theory.sites
        for rho in plain
    ]
    np.testing.assert_allclose(sum(sample.site_densities)[0], expected, atol=1e-9)


def test_the_gradient_is_that_of_the_weight():
    job = load_job(SHELL, {"field.contact_coupling": -3.0})
    engine, field, gradients = build_engine(job), reference_field(job.theory.field_shape), []

    def visit(values, open_slice):
        gradients.append(engine.gradient(open_slice.responses(engine.interaction(values))[0]))

    pass_slices(engine, field, visit)
    step = 1e-5 * np.random.default_rng(0).standard_normal(field.shape)
    ahead, behind = (
        engine.evaluate(field + s).determinants.log_product.real for s in (step, -step)
    )
    assert (ahead - behind) / 2 == pytest.approx((gradients * step).sum(), rel=1e-6)


def chain(folder, settings):
    run = {"run.seed": 1, "run.chains": 1, "run.thermalize": 30}
    summary = hpcfermi.run(LINE["job"], folder, run | settings).summary()
    assert summary["audit"]["status"] == "passed"
    return summary["observables"]


LONG = [("global", 12800), ("segment", 3200), ("slice", 3200), ("single", 3200)]


@pytest.mark.parametrize(
    ("update", "sweeps"),
    [("auto", 800), *(pytest.param(*own, marks=pytest.mark.large) for own in LONG)],
)
def test_reference_averages(update, sweeps, tmp_path):
    found = chain(tmp_path, {"run.update": update, "run.sweeps": sweeps})
    # The largest errors. With an average phase of 0.38, dn_dmu takes a long run.
    limits = {"density": 0.03, "kinetic_energy": 0.01, "dn_dmu": 0.2, "dm_dh": 0.04}
    for name, limit in limits.items():
        entry = found[name]
        assert entry["reliable"], name
        assert abs(entry["value"] - LINE["exact"][name]) < 4 * entry["error"], (name, entry)
        assert entry["error"] < limit / (4 if sweeps > 10_000 else 1), (name, entry)


@pytest.mark.large
@pytest.mark.parametrize("settings", [{}, SHIFTED], ids=["ising", "shifted"])
def test_the_density_tends_to_that_of_exact_diagonalization(settings, tmp_path):
    job, slices = load_job(LINE["job"]), np.array([24, 36, 72])
    levels, numbers = plane_wave_levels(job, yukawa)
    chances = np.exp((levels[0] - levels) / job.time.temperature)
    exact = np.average(numbers, weights=chances) / job.theory.volume
    runs = [{"time.slices": s, "run.seed": s, "run.sweeps": 8000} for s in slices]
    found = [chain(tmp_path / str(own["run.seed"]), own | settings)["density"] for own in runs]
    values, errors = np.transpose([(own["value"], own["error"]) for own in found])
    (_, limit), covariance = np.polyfit(1 / slices, values, 1, w=1 / errors, cov="unscaled")
    print(limit, covariance[1, 1] ** 0.5, exact)
    assert abs(limit - exact) < 4 * covariance[1, 1] ** 0.5 < exact / 20


@pytest.mark.parametrize("potential", ["yukawa", "gaussian"])
def test_a_short_range_gives_the_contact(potential):
    common = {"field.channel": "charge", "fermions.mu": None}
    short = hpcfermi.Model(SHELL, common | {"field.potential": potential, "field.range": 1e-6})
    contact = hpcfermi.Model(SHELL, common | {"field.potential": None, "field.range": None})
    field = contact.random_field(0)
    np.testing.assert_allclose(short.log_det(field), contact.log_det(field), atol=1e-7)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_default_mu_holds_the_exchange_with_the_fermi_sea(dim):
    settings = {"fermions.dim": dim, "fermions.mu": None, "field.potential": "gaussian"}
    job = load_job(LINE["job"], settings)

    def v(k, angle):
        return np.exp(-(1 + k**2 - 2 * k * np.cos(angle)) * 0.9**2 / 2)

    measures = {2: lambda k, _: 2 * k, 3: lambda k, angle: 2 * np.pi * k**2 * np.sin(angle)}
    if dim == 1:
        exchange = scipy.integrate.quad(v, -1, 1, (0,))[0]
    else:
        exchange = scipy.integrate.dblquad(lambda *x: v(*x) * measures[dim](*x), 0, np.pi, 0, 1)[0]
    sea = (2, np.pi, 4 * np.pi / 3)[dim - 1]
    assert job["fermions.mu"] == pytest.approx(1 + 3.0 * (2 * sea - exchange) / (2 * np.pi) ** dim)


def test_it_is_the_same_theory_in_other_units():
    field = reference_field(load_job(SHELL).theory.field_shape)
    natural, other = (
        hpcfermi.Model(job).log_det(field) for job in (SHELL, rescaled(SHELL, 1e7, 1e-5))
    )
    np.testing.assert_allclose(other, natural, atol=1e-9)


def test_a_table_is_stored_continued_audited_and_has_spectra(tmp_path):
    settings = TABLE | {"run.thermalize": 2, "run.audit": "whole"}
    for sweeps in (2, 4):
        summary = hpcfermi.run(LINE["job"], tmp_path, settings | {"run.sweeps": sweeps}).summary()
    assert (summary["measurements"], summary["audit"]["status"]) == (4, "passed")
    assert summary["audit"]["spectrum"]["pairing"]["relations"]
    assert load_job(tmp_path / "resolved.toml")["field.potential"] == ((0, 1), (1, 0.2), (2.5, 0.6))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"field.channel": "spin"}, 'field.channel: .* use "charge"'),
        ({"field.potential": None}, "field.range: only a field.potential"),
        ({"field.range": None}, "field.range: missing"),
        (TABLE | {"field.range": 1.0}, "field.range: only a field.potential"),
        ({"field.potential": "yukava"}, "field.potential: .*did you mean"),
        ({"field.potential": [[0, 1], [1, -0.1]]}, "field.potential: .*must not be negative"),
        ({"field.potential": [[0, 2], [1, 1]]}, r"field.potential: .*start with \[0, 1\]"),
        ({"field.potential": [[0, 1], [2, 1], [1, 1]]}, r"field.potential: .*let \|q\| rise"),
        ({"field.potential": [0, 1]}, "field.potential: .*two or more pairs"),
        ({"run.update": "site"}, "run.update: .*a contact"),
        (FULL | {"field.scattering_length": 1.0}, "field.scattering_length: .*contact_coupling"),
        (FULL | {"fermions.sites": 10**6}, "fermions.sites: .*modes need more memory"),
    ],
)
def test_bad_input_names_the_key_and_the_cure(settings, words):
    with pytest.raises(hpcfermi.InputError, match=words):
        load_job(SHELL, settings)
