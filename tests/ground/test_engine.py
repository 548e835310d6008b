"""The projection on single fields, against whole matrices that know nothing of the engine."""

import functools
import math

import numpy as np
import pytest

import hpcfermi
from hpcfermi.audit.ground_state import projected_determinants
from hpcfermi.engines.base import SiteOffers
from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.low_rank.bridge import Bridge
from hpcfermi.engines.low_rank.column_loops import bounded_pairs
from hpcfermi.fields.chain import ChainState, Tuning
from hpcfermi.planning.loading import load_job
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.sampling.sampler import start_chain
from hpcfermi.theory.projection import EVERY_SLICE, RIVALS, Places
from hpcfermi.theory.trial_state import rival_orbitals, trial_levels
from tests.hamiltonian.wick import System, exponential

SQUARE = {"lattice": "square", "cells": [4, 6], "hopping": [1, -0.2], "antiperiodic_axes": 1}
GAS = {"dim": 2, "mass": 0.5, "box": 6.0, "sites": 5}
CASES = {
    "wide": (SQUARE, {"coupling": 3.0}, [11, 9]),
    "paired": (SQUARE, {"coupling": -4.0}, [10, 10]),
    "half-filled": ({"lattice": "honeycomb", "cells": 3}, {"coupling": 4.0}, [9, 9]),
    "one-spin": ({"lattice": "chain", "cells": 5, "open_axes": 1}, {"coupling": -2.0}, [0, 3]),
    "gas": (GAS, {"scattering_length": 2.0}, [5, 5]),
    "mixture": (GAS | {"trap": [0.8, 1.1], "mass_ratio": 2.0}, {"scattering_length": 2.0}, [3, 2]),
}
EVERY_CASE = pytest.mark.parametrize("name", CASES)
STEP, SLICES = 0.1, 24


class Dense:
    """A case, with a field and the product of its slices written out."""

    def __init__(self, name, **ensemble):
        keys, field, particles = CASES[name]
        time = {"temperature": 0, "projection": STEP * SLICES, "slices": SLICES}
        tables = {"fermions": keys, "time": time, "field": field, "run": {"seed": 3}}
        self.job = load_job(tables | {"ensemble": {"particles": particles, **ensemble}})
        theory = self.theory = self.job.theory
        self.system, self.field = (
            System(keys, theory.on_site_coupling),
            start_chain(self.job, 0).field,
        )
        self.trials = [own.states[:, : own.filled] for own in trial_levels(theory)]
        strength = math.acosh(math.exp(STEP * abs(theory.on_site_coupling) / 2))
        self.pulls = (strength if theory.attractive else -strength), strength
        self.halves = [exponential(-STEP * h.real / 2) for h in self.system.bare]
        self.engine = build_engine(self.job)
        # Several stretches.
        self.engine.growth_limit = 1e3

    def product(self, spin, slices):
        half, pull = self.halves[spin], self.pulls[spin]
        factors = (half * np.exp(pull * own.ravel()) @ half for own in slices[::-1])
        return functools.reduce(np.matmul, factors, np.eye(len(half)))

    def weight(self, field, left=None, right=None):
        ends = zip(left or self.trials, right or self.trials, strict=True)
        found = [np.linalg.det(a.T @ self.product(s, field) @ b) for s, (a, b) in enumerate(ends)]
        return math.prod(found) * math.exp(-sum(self.pulls) * field.sum() / 2)

    def densities(self, field, t, back=False):
        """Each spin's ρ in the middle of the free step after slice t; or `back` at that slice."""
        for spin, trial in enumerate(self.trials):
            right = self.product(spin, field[: t + 1]) @ trial
            left = self.product(spin, field[t + 1 :]).T @ trial
            if back:
                right, left = np.linalg.solve(self.halves[spin], right), self.halves[spin] @ left
            yield right @ np.linalg.solve(left.T @ right, left.T)


@EVERY_CASE
def test_the_trial_state_fills_the_lowest_levels(name):
    dense = Dense(name)
    for h, trial in zip(dense.system.bare, dense.trials, strict=True):
        levels = np.linalg.eigvalsh(h)[: trial.shape[1]]
        np.testing.assert_allclose(h @ trial, trial * levels, atol=1e-10)
        np.testing.assert_allclose(trial.T @ trial, np.eye(len(levels)), atol=1e-10)


@EVERY_CASE
def test_the_engine_and_the_audit_have_the_weights(name):
    dense = Dense(name)
    other = np.roll(dense.field, 5, axis=0) * np.where(np.arange(SLICES) == 7, -1, 1).reshape(
        -1, *[1] * (dense.field.ndim - 1)
    )
    found = [dense.engine.evaluate(own).determinants for own in (dense.field, other)]
    ratio = np.exp(found[1].log_product - found[0].log_product)
    assert ratio == pytest.approx(dense.weight(other) / dense.weight(dense.field), rel=1e-7)
    assert projected_determinants(dense.theory, other).distance(found[1]) < 1e-9
    assert hpcfermi.Model(dense.job).log_det(other)[0].real == pytest.approx(found[1].up.real)


@EVERY_CASE
@pytest.mark.parametrize("room", [2e8, 0])
def test_a_sweep_takes_the_flips_whose_true_ratio_is_above_their_threshold(name, room, monkeypatch):
    monkeypatch.setattr("hpcfermi.engines.low_rank.columns.KEPT_BYTES", room)
    dense, random = Dense(name), np.random.default_rng(0)
    flat = dense.field.reshape(SLICES, -1)
    thresholds = np.where(
        random.random(flat.shape) < 0.2, random.normal(-0.7, 1, flat.shape), np.inf
    )
    chain = ChainState(0, dense.field.copy(), Tuning("site"))
    evaluation, drift = dense.engine.try_sites(chain, None, SiteOffers(-flat, thresholds), None)
    before, taken = dense.weight(flat), []
    for place in zip(*np.nonzero(thresholds < np.inf), strict=True):
        flat[place] *= -1
        taken.append(math.log(abs((after := dense.weight(flat)) / before)) > thresholds[place])
        before, flat[place] = (after, flat[place]) if taken[-1] else (before, -flat[place])
    np.testing.assert_array_equal(chain.field, dense.field)
    assert 0 < np.mean(taken) < 1 and drift < 1e-8
    assert evaluation.determinants.distance(projected_determinants(dense.theory, flat)) < 1e-8


@pytest.mark.parametrize("name", ["wide", "gas", "mixture"])
def test_each_zone_is_measured_at_its_own_slices(name):
    dense = Dense(name)
    theory, places = dense.theory, Places.of(SLICES)
    found = Measurer(dense.engine).equal_time(dense.field, None, 2)

    def energy(t):
        pairs = zip(dense.densities(dense.field, t), dense.system.bare, strict=True)
        total = sum(np.trace(rho @ h).real for rho, h in pairs)
        return (total - theory.energy_origin * sum(theory.numbers)) / theory.modes

    zones = {"outer_": places.outer, "inner_": places.inner}
    zones |= {EVERY_SLICE: places.middle} if "box" in CASES[name][0] else {}
    for zone, slices in zones.items():
        exact = np.mean(list(map(energy, slices)))
        assert found[zone + "kinetic_energy"].real == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("name", ["wide", "paired", "mixture"])
def test_the_bridge_is_the_exact_mean_over_four_fields(name):
    dense, t = Dense(name), 2
    flat, spins = dense.field.reshape(SLICES, -1), dense.engine._spins
    for own in spins:
        own.begin([flat[:6], flat[6:12], flat[12:18], flat[18:]])
    for values in flat[: t + 1]:
        spins[0].try_slice(spins[-1], values, np.full(len(values), np.inf))
    found, exact = [], []
    for densities, change, weight in Bridge(dense.theory).fields(
        spins, flat[t], np.random.default_rng(1)
    ):
        other = flat.copy()
        other[t, (densities[-1].right != spins[-1].right).any(axis=1)] *= -1
        for own, rho in zip(densities, dense.densities(other, t, back=True), strict=False):
            np.testing.assert_allclose(own.factors[0] @ own.left.T, rho, atol=1e-7)
        found.append(weight * np.exp(1j * change.imag))
        exact.append(dense.weight(other) / dense.weight(flat))
    assert len({*np.round(exact, 8)}) == 4
    np.testing.assert_allclose(found, exact / np.abs(exact).mean(), rtol=1e-6)


@pytest.mark.parametrize("gains", [(9.0, 9.0), (0.4, 2.5)])
def test_the_double_occupancy_keeps_its_mean_over_a_site_and_loses_its_pole(gains):
    def read(up, down, value):
        return bounded_pairs(np.array([up]), np.array([down]), gains, np.array([value]))

    for filled in np.random.default_rng(2).standard_cauchy((200, 2)):
        ratios = 1 + (np.square(gains) - 1) * filled
        flipped, weight = filled * np.square(gains) / ratios, ratios.prod() / math.prod(gains)
        both = read(*filled, -1.0) + weight * read(*flipped, 1.0)
        assert both == pytest.approx(filled.prod() + weight * flipped.prod(), rel=1e-9)
    assert abs(read(1e9, 1e9, -1.0)) < 10 > abs(read(1e9, 1e9, 1.0))


@pytest.mark.parametrize("name", ["wide", "paired", "mixture"])
def test_the_rivals_have_the_weights_of_their_own_trial_states(name):
    dense = Dense(name)
    found, rivals = dense.engine.own_series(dense.field)[RIVALS], rival_orbitals(dense.theory)
    assert found.shape == (2, len(rivals))
    plain = dense.weight(dense.field)
    for index in np.linspace(0, len(rivals) - 1, 7).astype(int):
        other = Dense(name, orbitals=rivals[index]).trials
        ends = dense.weight(dense.field, left=other), dense.weight(dense.field, right=other)
        both = dense.weight(dense.field, other, other)
        # The order of a determinant's columns gives the first a sign.
        expected = abs(np.mean(ends) / plain), both / plain - 1
        np.testing.assert_allclose([abs(found[0, index]), found[1, index]], expected, 1e-5, 1e-9)


@pytest.mark.parametrize(
    ("keys", "coupling", "particles"),
    [
        ({"lattice": "square", "cells": 4}, 4.0, [8, 8]),
        ({"lattice": "square", "cells": 6, "mu": 0.7}, 4.0, [18, 18]),
        ({"lattice": "square", "cells": 4}, 4.0, [9, 7]),
        ({"lattice": "honeycomb", "cells": 3}, 4.0, [9, 9]),
        ({"lattice": "square", "cells": 3, "open_axes": 2}, 4.0, [5, 4]),
        ({"geometry": "cubic", "sites": 4, "mass": 0.5}, 4.0, [8, 8]),
        ({"lattice": "triangular", "cells": 4, "zeeman": 0.3}, -4.0, [4, 4]),
        ({"lattice": "kagome", "cells": 2}, -4.0, [3, 3]),
    ],
)
def test_an_open_shell_keeps_a_theory_free_of_signs(keys, coupling, particles):
    time = {"temperature": 0, "projection": 6, "step": 0.25}
    job = {"fermions": keys, "time": time, "field": {"coupling": coupling}}
    model = hpcfermi.Model(job | {"ensemble": {"particles": particles}})
    phases = [sum(model.log_det(model.random_field(seed))).imag for seed in range(20)]
    assert np.ptp(np.cos(phases)) < 1e-9 and np.cos(phases[0]) > 0
