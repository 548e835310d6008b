import itertools

import numpy as np
import pytest

import hpcfermi
from hpcfermi.engines.factory import build_engine
from hpcfermi.observables.variance import adds_mirror_image, measures_spin_across_the_field
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.measurer import Measurer
from tests.exact import Fock, ising_values, site_matrices

POLAR = {"p_fermi": 1.3, "spacing": 0.8, "n_radial": 0}
TINY = {
    "ring": {"fermions": {"geometry": "cubic", "dim": 1, "sites": 3, "mass": 0.5, "mu": 1.2}},
    "half-filled": {"fermions": {"geometry": "cubic", "sites": 2, "mass": 1.5}},
    "shell": {"fermions": POLAR | {"n_directions": 4}, "field": {"sites": 3, "window": "nearest"}},
    "odd-exact": {
        "fermions": POLAR | {"n_directions": 3},
        "field": {"sites": 3, "window": "exact"},
    },
    "curved": {
        "fermions": POLAR | {"n_radial": 1, "n_directions": 1, "dispersion": "quadratic"},
        "field": {"sites": 3, "umklapp": False},
    },
    "patches": {
        "fermions": POLAR | {"geometry": "patches", "n_transverse": 2, "dispersion": "quadratic"}
    },
}


def tiny_job(name, settings):
    defaults = {"time.temperature": 1.0, "time.slices": 3, "run.measure": "all"}
    return load_job(TINY[name], defaults | settings)


def observe(job, fields):
    """The weight and the observables of each field."""
    engine = build_engine(job)
    measurer = Measurer(engine)
    for field in fields:
        evaluation = engine.evaluate(field)
        values = measurer.equal_time(field, evaluation) | measurer.time_displaced(field)
        yield np.exp(evaluation.determinants.log_product), values


def symmetrized(job, values):
    """Many-body traces on one field, averaged over the rotations and reflections of the theory."""
    dim, momenta = job.theory.dim, job.theory.basis.momenta
    cube = job.fermions.geometry in ("cubic", "cartesian")
    turns = [np.eye(dim, dtype=int) * s for s in (1, -1)[: 1 + job.theory.structure.has_antipodes]]
    if cube:
        signs, axes = itertools.product((1, -1), repeat=dim), itertools.permutations(range(dim))
        turns = [np.diag(s)[list(order)] for s, order in itertools.product(signs, axes)]

    def images(points):
        places = {tuple(point % job.theory.lattice): index for index, point in enumerate(points)}
        return [
            [places[tuple(turn @ point % job.theory.lattice)] for point in points] for turn in turns
        ]

    for key in ("momentum_distribution", "green_function") if cube else ():
        values[key] = values[key][..., images(momenta)].mean(axis=-2)
    waves = images(np.array(list(np.ndindex(job.theory.lattice))))
    for key in [own for own in values if own.startswith(("density_correl", "spin_correl"))]:
        flat = values[key].reshape(-1, job.theory.sites)
        values[key] = flat[:, waves].mean(axis=1).reshape(values[key].shape)
    return values


def as_stored(job, values):
    """A shell keeps its correlators in time only along the first axis."""
    for key in values.keys() & {"density_correlator", "spin_correlator"}:
        if not job.theory.basis.fills_zone:
            values[key] = values[key][:, :, *[slice(1)] * (job.theory.dim - 1)]
    return values


def traces_on(job, field):
    fock = Fock(job)
    steps = fock.field_steps(field)
    values = as_stored(job, symmetrized(job, fock.observables(steps)))
    if measures_spin_across_the_field(job.theory):
        raising = sum(up.T @ down for up, down in zip(fock.up, fock.down, strict=True))
        circle, squared = (
            np.linalg.multi_dot(steps[::-1]),
            np.linalg.matrix_power(raising + raising.T, 2),
        )
        scale = np.trace(circle) * job.time.temperature * job.theory.modes
        values["spin_susceptibility"] = (circle.T * squared).sum() / scale
    return values


@pytest.mark.parametrize("name", TINY)
@pytest.mark.parametrize(
    ("channel", "scheme"), [("spin", "split"), ("charge", "split"), ("charge", "forward")]
)
def test_wick_contractions_equal_many_body_traces(name, channel, scheme):
    job = tiny_job(name, {"field.coupling": 0.2, "field.channel": channel, "time.scheme": scheme})
    assert_wick_contractions(job)


def assert_wick_contractions(job):
    field = np.random.default_rng(1).uniform(-1, 1, job.theory.field_shape)
    expected = traces_on(job, field)
    if adds_mirror_image(job.theory):
        image = traces_on(job.with_keys("field", {"shift": -job.theory.interaction.shift}), -field)
        equal_time = ("filling", "filling_squared", "kinetic_energy", "spin_susceptibility")
        for key in (*equal_time, "double_occupancy", "momentum_distribution"):
            expected[key] = (expected[key] + image[key]) / 2
    ((_, found),) = observe(job, [field])
    # tests/species has these.
    others = {f"{kind}_structure" for kind in ("density", "spin", "pair")}
    others |= {"pair_distribution", "pairs_at_rest", "superfluid_density"}
    assert found.keys() - others == expected.keys()
    for key, value in expected.items():
        np.testing.assert_allclose(found[key], value, atol=1e-10, err_msg=key)


WAVES = {"geometry": "cartesian", "dim": 1, "p_fermi": 1.0, "mass": 0.5, "spacing": 0.7}
TINY_GAS = {
    "shell": WAVES | {"cutoff": 0.5},
    "zone": WAVES | {"sites": 4},
    "half-filled": {"geometry": "cubic", "dim": 1, "sites": 2},
}


@pytest.mark.parametrize(
    ("name", "coupling", "channel", "shift"),
    [
        ("shell", 0.4, "spin", 0.0),
        ("shell", -0.4, "spin", 0.3),
        ("zone", 0.4, "charge", 0.3),
        ("zone", -0.4, "charge", 0.0),
        *itertools.product(["half-filled"], [0.4, -0.4], ["spin", "charge"], [0.0, 0.3]),
    ],
)
def test_wick_contractions_with_attraction_and_a_shift(name, coupling, channel, shift):
    field = {"coupling": coupling, "channel": channel, "shift": shift, "distribution": "gaussian"}
    tables = {"fermions": TINY_GAS[name], "time": {"temperature": 1.0, "slices": 3}, "field": field}
    assert_wick_contractions(load_job(tables, {"run.measure": "all"}))


def summed_over_fields(job):
    fields = ising_values(np.prod(job.theory.field_shape)).reshape(-1, *job.theory.field_shape)
    weights, records = zip(*observe(job, fields), strict=True)
    return {
        key: np.tensordot(weights, [record[key] for record in records], axes=1) / sum(weights)
        for key in records[0]
    }


DIMER = {
    "fermions": {"geometry": "cubic", "dim": 1, "sites": 2, "mass": 1.0, "mu": 0.6},
    "field": {"coupling": 1.5},
}
ONE_SITE = {"fermions": TINY["curved"]["fermions"], "field": {"coupling": 0.05, "sites": 1}}


@pytest.mark.parametrize(
    ("tables", "slices", "order"),
    [(DIMER, (2, 4), 2), (ONE_SITE, (4, 8), 1)],
    ids=["dimer", "shell"],
)
@pytest.mark.parametrize("channel", ["spin", "charge"])
def test_error_against_exact_diagonalization_falls_with_the_time_step(
    tables, slices, order, channel
):
    errors = []
    for count in slices:
        settings = {"time.temperature": 1.5, "time.slices": count, "field.channel": channel}
        job = load_job(tables, settings | {"run.measure": "all"})
        fock = Fock(job)
        exact, found = as_stored(job, fock.observables(fock.exact_steps())), summed_over_fields(job)
        errors.append({key: np.abs(found[key] - exact[key]).max() for key in exact})
    for key, coarse in errors[0].items():
        # Some averages vanish by symmetry, and leave only the rounding of their terms.
        assert errors[1][key] < max(1.25 * coarse / 2**order, 1e-9), key


@pytest.mark.parametrize(
    "fermions",
    [DIMER["fermions"], TINY_GAS["half-filled"], WAVES | {"sites": 2, "mu": 1.2}],
    ids=["doped", "mirror image in charge", "transverse spin"],
)
def test_channels_agree_exactly_where_a_site_has_rank_one(fermions):
    tables = DIMER | {"fermions": fermions}
    settings = {"time.temperature": 0.7, "time.slices": 3, "run.measure": "all"}
    spin, charge = (
        summed_over_fields(load_job(tables, settings | {"field.channel": channel}))
        for channel in ("spin", "charge")
    )
    # The two Hamiltonians differ by the constant U/2 a site.
    charge["energy"] -= DIMER["field"]["coupling"] / 2
    for key, value in spin.items():
        np.testing.assert_allclose(charge[key], value, atol=1e-12, err_msg=key)


FREE = {
    "shell": {"fermions": POLAR | {"n_radial": 1, "n_directions": 6, "dispersion": "quadratic"}},
    "sphere": {
        "fermions": POLAR | {"dim": 3, "n_radial": 1, "n_directions": 4},
        "field": {"window": "exact", "sites": 3},
    },
    "patches": {"fermions": POLAR | {"geometry": "patches", "n_radial": 1, "n_transverse": 3}},
    "cubic": {"fermions": {"geometry": "cubic", "sites": 4, "mu": 1.1, "lattice_spacing": 0.9}},
    "waves": {"fermions": WAVES | {"dim": 2, "cutoff": 0.45, "dispersion": "linear"}},
}


@pytest.mark.parametrize(("name", "beta"), list(itertools.product(FREE, (1.0, 40.0))))
def test_free_fermions_match_closed_forms(name, beta, tmp_path):
    slices = 12
    settings = {"field.coupling": 0, "time.temperature": 1 / beta, "time.slices": slices}
    settings |= {"run.measure": "all", "run.thermalize": 0, "run.sweeps": 5, "run.audit": False}
    job = load_job(FREE[name], settings)
    run = hpcfermi.run(job.tables(), tmp_path)
    energy, times = job.theory.energies[0], np.linspace(0, beta, slices + 1)[:, None]
    filled = 1 / (1 + np.exp(beta * energy))
    green = 1 / (np.exp(times * energy) + np.exp((times - beta) * energy))
    trapezoid = np.full(slices + 1, beta / slices / job.theory.volume)
    trapezoid[[0, -1]] /= 2
    thermal = filled * (1 - filled)
    current = (
        2
        * thermal
        @ (job.theory.one_body[0].velocities() ** 2).sum(axis=1)
        / (job.theory.dim * job.theory.volume)
    )
    axes = tuple(range(job.theory.dim))
    phis = site_matrices(job).reshape(*job.theory.lattice, job.theory.modes, job.theory.modes)
    couplings = np.abs(np.fft.fftn(phis, axes=axes)) ** 2
    lindhard = 2 * np.einsum("...pq,t,tq,tp->...", couplings, trapezoid, green, green[::-1])
    expected = {
        "reweighting": 1,
        "filling": 2 * filled.mean(),
        "kinetic_energy": 2 * (energy * filled).mean(),
        "energy": 2 * (energy * filled).mean(),
        "compressibility": 2 * beta * thermal.mean(),
        "spin_susceptibility": 2 * beta * thermal.mean(),
        "momentum_distribution": filled,
        "green_function": green,
        "current_correlator": np.full(slices + 1, current),
        "conductivity": beta**2 / np.pi * current,
        "pair_susceptibility": trapezoid @ (green**2).sum(axis=1),
        "density_response": lindhard,
        "spin_response": lindhard,
    }
    if name == "cubic":
        expected["double_occupancy"] = filled.mean() ** 2
    if name == "waves":
        del expected["conductivity"]
    for key, value in expected.items():
        found = np.vectorize(float)(run.observable(key))
        np.testing.assert_allclose(found, value, rtol=1e-9, atol=1e-9, err_msg=key)
