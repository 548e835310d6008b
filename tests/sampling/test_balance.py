"""Detailed balance of every move, from its exact transition probabilities on a tiny lattice.

The moves are the package's own, run with the generators of `branching.py`. The weights come from
`tests/exact.py`. A sweep makes its steps in a fixed order, so each step must be reversible, while
the sweep only has to keep the distribution.
"""

import functools
import itertools
import math

import numpy as np
import pytest
import scipy.fft
import scipy.sparse.csgraph
import scipy.special

from hpcfermi.engines.factory import blueprint_of, build_engine
from hpcfermi.fields.chain import ChainState, Tuning
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling import path_loops
from hpcfermi.sampling.moments import MomentFlips
from hpcfermi.sampling.moves import site_offers
from hpcfermi.sampling.proposal import Proposal
from hpcfermi.sampling.reflections import GaussianReflection, IsingReflection
from hpcfermi.sampling.sampler import Sampler
from hpcfermi.sampling.updates import update_class
from hpcfermi.sampling.updates.base import Outcome
from hpcfermi.theory.symmetry import has_gentle_slices
from tests.exact import all_determinants, ising_values, site_matrices, slice_matrices
from tests.sampling.branching import Branching, Scripted, branches, transitions

TOLERANCE = 1e-9
SHELL = {"p_fermi": 1.3, "spacing": 0.8, "n_radial": 1}
# The ring and the line have 3 sites on each of 2 slices, and the dimer has 2.
RING = {"geometry": "cubic", "dim": 1, "sites": 3, "mass": 0.5, "mu": 1.2}
MODELS = {
    "ring": {"fermions": RING, "field": {"coupling": 2.0}},
    "dimer": {"fermions": RING | {"sites": 2}, "field": {"coupling": 2.0}},
    "line": {
        "fermions": SHELL | {"dim": 1, "dispersion": "quadratic"},
        "field": {"coupling": 1.0, "sites": 3, "window": "exact"},
    },
    # Each of its 5 sites changes the matrix by rank two.
    "patches": {
        "fermions": SHELL | {"geometry": "patches", "n_transverse": 1, "dispersion": "quadratic"},
        "field": {"coupling": 2.0},
    },
}
OPTIONS = {
    "charge": {"field.channel": "charge"},
    "forward": {"time.scheme": "forward"},
    "abs-real": {"ensemble.weight": "abs-real"},
    "no-scattering": {"ensemble.vertex": "no-scattering"},
    "gaussian": {"field.distribution": "gaussian"},
    "attractive": {"field.coupling": -2.0},
    "3-slices": {"time.slices": 3},
    "cold": {"time.slices": 8, "time.temperature": 0.25},
    "9x9": {"fermions.dim": 2, "fermions.sites": 9, "time.temperature": 2.0},
}


def tiny_job(name):
    """A model, followed by any options: "ring charge forward"."""
    model, *options = name.split()
    settings = {"time.temperature": 0.8, "time.slices": 2, "run.seed": 1, "run.thermalize": 10}
    for option in options:
        settings |= OPTIONS[option]
    return load_job(MODELS[model], settings)


def is_ising(job):
    return job.field.distribution == "ising"


def all_fields(job):
    """Every Ising field. For a Gaussian one, each site takes either of two values of its own."""
    signs = ising_values(math.prod(job.theory.field_shape)).reshape(-1, *job.theory.field_shape)
    if is_ising(job):
        return signs
    return np.where(signs > 0, *np.random.default_rng(0).normal(size=(2, *job.theory.field_shape)))


def log_prior(fields):
    """log p₀ of a stack of fields, which is a constant for Ising ones."""
    return -(fields.reshape(len(fields), -1) ** 2).sum(axis=1) / 2


@functools.cache
def vertices(job):
    return site_matrices(job)


def determinants(job, fields):
    """As `all_determinants`, for a stack of any fields."""
    sigma, result = np.tensordot(fields.reshape(-1, job.theory.sites), vertices(job), axes=1), 1
    for pair in slice_matrices(job, sigma):
        after, now = (m.reshape(len(fields), -1, job.theory.modes, job.theory.modes) for m in pair)
        transfers = -np.linalg.solve(after, now).swapaxes(0, 1)
        product = functools.reduce(np.matmul, transfers[::-1])
        result *= np.linalg.det(after).prod(axis=1) * np.linalg.det(
            np.eye(job.theory.modes) + product
        )
    return result


def log_weights(job, dets):
    return np.log(np.abs(dets.real if job.ensemble.weight == "abs-real" else dets))


def distribution(job):
    """p₀·W on `all_fields`."""
    fields = all_fields(job)
    dets = all_determinants(job) if is_ising(job) else determinants(job, fields)
    return scipy.special.softmax(log_prior(fields) + log_weights(job, dets))


def assert_reversible(chances, matrix, tolerance=TOLERANCE):
    assert matrix.sum(axis=1) == pytest.approx(1)
    assert matrix.diagonal().mean() < 0.95, "it hardly moves"
    flow = chances[:, None] * matrix
    np.testing.assert_allclose(flow, flow.T, rtol=tolerance, atol=1e-15)


def assert_connected(matrix):
    assert scipy.sparse.csgraph.connected_components(matrix > 0, connection="strong")[0] == 1


def thermalized_sweep(job, name, proposals=1):
    """The update's `sweep(field, rng)`, once thermalization has fitted its model of log W."""
    kind = update_class(name)
    update = kind(build_engine(job, complex_only=kind.cost(blueprint_of(job)).whole_matrix))
    tuning = Tuning(name, log_proposals=math.log(proposals))
    chain, rng = ChainState(0, np.ones(job.theory.field_shape), tuning), np.random.default_rng(0)
    while tuning.sweep < job.run.thermalize:
        update.sweep(chain, None, rng)
        tuning.sweep += 1
    exact = functools.cache(lambda *values: abs(determinants(job, np.array([values]))[0]))

    def sweep(field, rng):
        chain.field = field
        found = update.sweep(chain, None, rng).evaluation.determinants
        # The next move starts from this weight.
        assert abs(found.log_product.real - math.log(exact(*chain.field.flat))) < TOLERANCE
        return chain.field

    return sweep


@pytest.mark.parametrize("name", ["ring charge", "dimer forward 3-slices", "line no-scattering"])
def test_the_two_sources_of_weights_agree(name):
    job = tiny_job(name)
    assert determinants(job, all_fields(job)) == pytest.approx(all_determinants(job), TOLERANCE)


# The updates that test a proposal for many sites: global, segment and slice.


def use_countable_proposals(monkeypatch, job):
    """Replace the draws of `Proposal` and `Reflection`, which have their own tests below.

    The stand-in changes one site or all to their other value of `all_fields`. Like the real draws,
    it is reversible under p₀·exp(log_density).
    """
    first, *_, second = all_fields(job)

    def draw(values, subset, log_density, rng, start=0):
        one, other = (field[start : start + len(values)] for field in (first, second))
        offers = np.array([values] * (len(subset) + 2))
        for offer, sites in zip(offers[1:], [*subset, subset], strict=True):
            offer.put(sites, np.where(values == one, other, one).take(sites))
        logs = log_prior(offers) + [log_density(offer) for offer in offers]
        chances = scipy.special.expit(logs[1:] - logs[0]) / len(logs[1:])
        return offers[rng.branch([1 - chances.sum(), *chances])]

    def draw_field(self, field, subset, rng):
        return draw(field, subset, self.log_density, rng)

    def draw_segment(self, values, pull, rng):
        own = (first == values[0]) | (second == values[0])
        start = own.reshape(len(own), -1).all(axis=1).argmax()
        return draw(values, range(values.size), lambda v: self.log_density(v, pull), rng, start)

    monkeypatch.setattr(Proposal, "draw", draw_field)
    for reflection in (GaussianReflection, IsingReflection):
        monkeypatch.setattr(reflection, "draw", draw_segment)


def steps_of(sweep, job):
    rng = Branching([])
    sweep(all_fields(job)[0], rng)
    return range(rng.steps)


@pytest.mark.parametrize(
    ("update", "name", "proposals"),
    [
        ("global", "ring", 1),
        ("global", "ring forward", 2),
        ("global", "line charge abs-real", 1),
        ("global", "line no-scattering", 1),
        ("global", "dimer attractive", 3),
        ("global", "dimer gaussian forward", 2),
        ("segment", "ring", 1),
        ("segment", "dimer forward 3-slices", 2),
        ("segment", "line charge abs-real", 2),
        ("segment", "line no-scattering", 2),
        ("segment", "dimer gaussian", 2),
        ("slice", "dimer 3-slices", 1),
        ("slice", "ring forward", 2),
        ("slice", "line charge abs-real", 1),
        ("slice", "line no-scattering", 3),
    ],
)
def test_each_proposal_of_a_sweep_is_reversible(update, name, proposals, monkeypatch):
    job = tiny_job(name)
    sweep = thermalized_sweep(job, update, proposals)
    use_countable_proposals(monkeypatch, job)
    steps = [transitions(all_fields(job), sweep, only_step=step) for step in steps_of(sweep, job)]
    assert len(steps) == proposals * (job.time.slices if update == "slice" else 1)
    for step in steps:
        assert_reversible(distribution(job), step)
    assert_connected(sum(steps))


@pytest.mark.parametrize("name", ["dimer", "dimer charge forward abs-real"])
@pytest.mark.parametrize(("update", "proposals"), [("global", 2), ("segment", 2), ("slice", 2)])
def test_a_whole_sweep_keeps_the_distribution(update, proposals, name, monkeypatch):
    """Here a step also follows accepted ones, whose weights and products it must take over."""
    job = tiny_job(name)
    sweep = thermalized_sweep(job, update, proposals)
    use_countable_proposals(monkeypatch, job)
    matrix = transitions(all_fields(job), sweep)
    assert distribution(job) @ matrix == pytest.approx(distribution(job), TOLERANCE)
    assert_connected(matrix)


@pytest.mark.parametrize("name", ["ring gaussian forward", "line gaussian charge abs-real"])
def test_a_gaussian_slice_is_reversible(name):
    """An offer is a mean plus normal numbers. Others, moved by as much, must lead back."""
    job, random = tiny_job(name), np.random.default_rng(0)
    sweep = thermalized_sweep(job, "slice")

    def offer(field, step, normals):
        """The field after acceptance, and log [p(field) · density of that move]."""
        found = branches(lambda rng: sweep(field.copy(), rng), only_step=step, normals=normals)
        ((new, chance),) = [(new, chance) for new, chance in found if (new != field).any()]
        weight = log_prior(field[None]) + log_weights(job, determinants(job, field[None]))
        return new, weight[0] - normals @ normals / 2 + math.log(chance)

    for step in [0, 1] * 10:
        field, normals = (
            random.normal(size=job.theory.field_shape),
            random.normal(size=job.theory.sites),
        )
        new, forth = offer(field, step, normals)
        returned, back = offer(new, step, normals + (field - new)[step])
        assert returned == pytest.approx(field)
        assert forth == pytest.approx(back, abs=TOLERANCE)


# The updates of one site at a time, site and single. Their random numbers go into compiled code.


def exponentials_at_the_edge(job, gains):
    """The exponential random numbers above which a site accepts these changes in log W."""
    low, high = np.full(gains.shape, -100.0), np.full(gains.shape, 100.0)
    for _ in range(50):
        middle = (low + high) / 2
        _, thresholds = site_offers(job.theory, Scripted(middle, 0 * gains), np.ones(gains.shape))
        low, high = np.where(gains > thresholds, (low, middle), (middle, high))
    return high


def assert_sites_are_reversible(job, update, starts, decisions):
    """Make each site of each start accept or reject as decided, but only by a hair.

    That pins down its probability of acceptance, which is then compared with the reverse move's.
    """
    sweep, size = thermalized_sweep(job, update), starts[0].size
    starts, decisions = starts.reshape(-1, size), decisions.reshape(-1, size)
    # Independent draws from p₀, or flips: either way the ratio of acceptances must be that of W.
    offers = -starts if is_ising(job) else np.random.default_rng(1).normal(size=starts.shape)
    fields, gains = starts.copy(), np.zeros(starts.shape)
    before = log_weights(job, determinants(job, fields))
    for site, accepted in enumerate(decisions.T):
        offered = np.where(np.arange(size) == site, offers, fields)
        gains[:, site] = log_weights(job, determinants(job, offered)) - before
        fields[accepted] = offered[accepted]
        before += accepted * gains[:, site]
    edges = exponentials_at_the_edge(job, gains)
    # A sure acceptance has a negative edge, and only such an impossible number makes it fail.
    exponentials = edges + np.where(decisions, 10, -10) * TOLERANCE
    for start, end, *numbers in zip(starts, fields, exponentials, offers, strict=True):
        found = sweep(start.reshape(job.theory.field_shape).copy(), Scripted(*numbers))
        np.testing.assert_array_equal(found.ravel(), end)
    forth, back = (-np.maximum(e, 0) for e in (edges, exponentials_at_the_edge(job, -gains)))
    np.testing.assert_allclose(forth - back, gains, atol=TOLERANCE)


@pytest.mark.parametrize("update", ["site", "single"])
@pytest.mark.parametrize(
    "name",
    [
        "ring",
        "ring charge abs-real",
        "ring attractive",
        "ring forward",
        "ring gaussian",
        "dimer 3-slices",
        "line charge abs-real",
        "line forward",
        "line gaussian charge",
    ],
)
def test_each_site_is_reversible(name, update):
    """Every site meets every field, once to accept and once to reject, and then in a mixture."""
    job = tiny_job(name)
    fields = all_fields(job)
    mixed = np.random.default_rng(0).random(fields.shape) < 0.5
    decisions = np.concatenate([np.ones_like(mixed), np.zeros_like(mixed), mixed])
    assert_sites_are_reversible(job, update, np.concatenate([fields] * 3), decisions)


@pytest.mark.parametrize(
    ("update", "name"),
    [
        ("site", "patches"),
        ("site", "patches forward"),
        ("site", "patches gaussian"),
        ("site", "ring cold"),
        ("site", "patches cold"),
        ("site", "patches cold charge abs-real"),
        ("site", "ring 9x9"),
        ("site", "ring 9x9 forward"),
        ("single", "line no-scattering"),
    ],
)
def test_sites_are_reversible_on_random_fields(update, name):
    """Cold products are stabilized on the way, and 81 sites are decided in more than one batch."""
    job, random = tiny_job(name), np.random.default_rng(0)
    shape = (1 if job.theory.sites > 64 else 40, *job.theory.field_shape)
    starts = random.choice([-1.0, 1.0], shape) if is_ising(job) else random.normal(size=shape)
    assert_sites_are_reversible(job, update, starts, random.random(shape) < 0.5)


def test_the_cases_reach_both_forms_of_the_site_update():
    assert has_gentle_slices(tiny_job("ring").theory) != has_gentle_slices(tiny_job("line").theory)


# The real draws of Proposal and Reflection, each under its own log_density.


def random_kernel(job, size):
    """Eigenvalues up to this size, of a kernel that is even only in time and space together."""
    kernel = scipy.fft.rfftn(np.random.default_rng(3).normal(size=job.theory.field_shape)).real
    return kernel * size / kernel.flat[np.abs(kernel).argmax()]


def gaussian_pairs(draw, log_density, shape):
    """For a draw that is linear in the field and in its normal numbers, on each of its branches:
    the mean and covariance of (σ, σ') if σ follows p₀·exp(log_density), and the probability."""
    size = math.prod(shape)
    units = np.eye(size).reshape(size, *shape)
    pull = np.array([log_density(e) - log_density(-e) for e in units]) / 2
    pairs = [[log_density(a + b) - log_density(a) - log_density(b) for a in units] for b in units]
    covariance = np.linalg.inv(np.eye(size) - pairs)
    mean = covariance @ pull

    def shifted(field, normals=()):
        found = branches(lambda rng: draw(field, rng).ravel(), normals=normals)
        # Acceptance tests that are sure but for rounding.
        return [(new, chance) for new, chance in found if chance > TOLERANCE]

    counter = Branching([])
    draw(mean.reshape(shape), counter)
    moved = [shifted(mean.reshape(shape) + e) for e in units]
    shaken = [shifted(mean.reshape(shape), e) for e in np.eye(counter.normals_drawn)]
    for branch, (centre, chance) in enumerate(shifted(mean.reshape(shape))):
        a, b = (np.array([own[branch][0] - centre for own in runs]).T for runs in (moved, shaken))
        after = a @ covariance @ a.T + b @ b.T
        joint = np.block([[covariance, covariance @ a.T], [a @ covariance, after]])
        yield np.concatenate([mean, centre]), joint, chance


def assert_mirror_images(forth, back):
    """(σ, σ') of one draw is distributed as (σ', σ) of the other."""
    (mean, joint, chance), half = forth, len(forth[0]) // 2
    assert np.abs(joint[:half, half:] - joint[:half, :half]).max() > 0.1, "it hardly moves"
    swapped = np.roll(mean, half), np.roll(joint, half, (0, 1)), chance
    for found, expected in zip(back, swapped, strict=True):
        np.testing.assert_allclose(found, expected, atol=TOLERANCE)


@pytest.mark.parametrize("subset", [range(9), [7, 0, 4]], ids=["whole", "subset"])
def test_a_gaussian_proposal_is_reversible(subset):
    job = tiny_job("ring gaussian 3-slices")
    proposal = Proposal(job.theory, 0.3, random_kernel(job, 0.7))
    (pairs,) = gaussian_pairs(
        lambda field, rng: proposal.draw(field, np.array(subset), rng),
        proposal.log_density,
        job.theory.field_shape,
    )
    assert_mirror_images(pairs, pairs)


def test_an_ising_proposal_is_reversible():
    """By Gauss–Hermite quadrature. So weak a kernel needs one step and three nodes a number."""
    job = tiny_job("dimer")
    proposal, fields = Proposal(job.theory, 0.3, random_kernel(job, 0.009)), all_fields(job)
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    matrix = 0
    for point in map(list, itertools.product(range(3), repeat=4)):
        matrix += np.prod(weights[point] / weights.sum()) * transitions(
            fields,
            lambda field, rng: proposal.draw(field, np.array([3, 0]), rng),
            normals=nodes[point],
        )
    chances = scipy.special.softmax([proposal.log_density(field) for field in fields])
    assert_reversible(chances, matrix, tolerance=1e-6)


def test_an_ising_reflection_is_reversible():
    """On one slice. `test_reflections.py` covers how slices follow and pull on each other."""
    job, pull = tiny_job("dimer"), np.array([[0.4, -0.2]])
    reflection = IsingReflection(job.theory, np.array([[0.7, -0.4], [0.3, -0.1]]))
    fields = ising_values(2).reshape(-1, *pull.shape)
    matrix = transitions(fields, lambda values, rng: reflection.draw(values, pull, rng))
    chances = scipy.special.softmax([reflection.log_density(values, pull) for values in fields])
    assert_reversible(chances, matrix)
    assert_connected(matrix)


# The moves that the sampler adds to every update.


@pytest.mark.parametrize("name", ["ring", "dimer forward 3-slices", "ring attractive"])
def test_a_moment_flip_is_reversible(name, monkeypatch):
    # Compiled code cannot compare the stand-in's numbers.
    monkeypatch.setattr(path_loops, "draw_path", path_loops.draw_path.__wrapped__.py_func)
    job = tiny_job(name)
    engine, fields = build_engine(job), all_fields(job)
    evaluations = {field.tobytes(): engine.evaluate(field) for field in fields}
    flips = MomentFlips(engine.theory)
    flips.offers = 1

    def evaluate(field):
        return evaluations[field.tobytes()]

    def offer(field, rng):
        found = flips.offer(evaluate, field, evaluate(field), rng, thermalizing=False)
        assert found is evaluate(field)
        return field

    assert_reversible(distribution(job), transitions(fields, offer))


@pytest.mark.parametrize(
    "name",
    [
        "ring",
        "ring charge",
        "ring forward",
        "ring attractive",
        "line charge forward abs-real",
        "line no-scattering",
        "patches",
        "patches charge",
        "patches charge forward",
    ],
)
def test_the_sampler_reverses_a_field_only_where_that_is_reversible(name, monkeypatch):
    """With the other moves switched off, σ and −σ must turn in the same sweeps."""
    job = tiny_job(name)
    engine, chances = build_engine(job), distribution(job)

    def stay(self, chain, *_):
        return Outcome(engine.evaluate(chain.field), 1.0)

    def signs(field):
        chain = ChainState(0, field.copy(), Tuning("slice", sweep=job.run.thermalize))
        sampler = Sampler(engine)
        for _ in range(30):
            sampler.sweep(chain)
            yield (chain.field * field).mean()

    monkeypatch.setattr(update_class("slice"), "sweep", stay)
    monkeypatch.setattr(MomentFlips, "offer", lambda self, evaluate, field, current, *_: current)
    field = all_fields(job)[1]
    assert list(signs(field)) == list(signs(-field))
    # `all_fields`, read backward, is its own negative.
    is_even = chances == pytest.approx(chances[::-1], TOLERANCE)
    assert set(signs(field)) == ({1, -1} if is_even else {1})
