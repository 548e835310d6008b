"""Bands from exact correlators, with noise whose every property is known."""

import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.signal

from hpcfermi.dynamics import band
from hpcfermi.dynamics.kinds import KINDS, kernel
from hpcfermi.dynamics.region import Correlator, Region
from hpcfermi.dynamics.spectrum import RESOLVED, Continuation
from hpcfermi.stats.means import Mean, reweighted_mean
from hpcfermi.support.errors import InputError
from tests.dynamics.lehmann import Peaks, Ring

RINGS = (
    Ring(4, 4.0, 0.0, 4.0, 32),
    Ring(4, -6.0, -0.7, 2.0, 20),
    Ring(3, 8.0, 1.5, 1.0, 9),
    Ring(3, 1.0, -1.0, 8.0, 64),
    Ring(4, 0.2, 0.3, 3.0, 6),
)
SPECTRA = (
    ("green_function", 0),
    ("green_function", 1),
    ("density_correlator", 1),
    ("spin_correlator", 2),
    ("spin_current_correlator", None),
)
# The relative scatter of a sample, the samples, their autocorrelation, and their average sign.
NOISES = ((0.3, 2000, 0.0, 1.0), (0.1, 1000, 0.8, 0.6), (1e-3, 30, 0.0, 1.0), (1e-5, 400, 0.5, 1.0))


def noisy(name, exact, beta, seed, scatter=0.1, count=1000, memory=0.0, sign=1.0):
    """Skewed samples that are smooth in τ and obey the exact identities, as a field's do."""
    rng, kind, times = np.random.default_rng(seed), KINDS[name], np.linspace(0, 1, len(exact))
    orders = np.arange(len(exact))
    steps = rng.normal(size=(count + 100, len(orders))) * np.sqrt(1 - memory**2)
    amplitudes = scipy.signal.lfilter([1], [1, -memory], steps, axis=0)[100:]
    waves = scatter * np.cos(np.pi * np.outer(orders, times)) / (1 + orders[:, None]) ** 2
    samples = exact * np.exp(amplitudes @ waves - (waves**2).sum(axis=0) / 2)
    if kind.is_mirrored:
        samples = (samples + samples[:, ::-1]) / 2
    else:
        samples[:, -1] = 1 - samples[:, 0]
    signs = np.where(rng.random(count) < (1 + sign) / 2, 1.0, -1.0)
    mean = reweighted_mean(samples * signs[:, None], np.ones(count), signs, np.ones(count, bool))
    return Correlator(kind, mean, beta)


def noiseless(name, exact, beta):
    return Correlator(KINDS[name], Mean(np.array([exact, 0 * exact]), np.ones(1, bool)), beta)


def holds(peaks, spectrum):
    return peaks.lies_in(spectrum.omega, spectrum.width, spectrum.low, spectrum.high)


def count_held(cases):
    """A band counts only if it holds at all its frequencies, and a refusal counts against it."""
    held, misses = 0, []
    for seed, (ring, (name, k), noise) in cases:
        peaks = ring.peaks(name, k)
        try:
            found = Continuation(noisy(name, peaks.correlator, ring.beta, seed, *noise)).finest()
        except InputError as refusal:
            misses.append((seed, str(refusal)))
            continue
        assert (found.high - found.low).max() <= RESOLVED * found.best.max() * 1.01
        assert (found.low <= found.best).all() and (found.best <= found.high).all()
        held += (good := holds(peaks, found))
        misses += [] if good else [(seed, "outside")]
    print(f"{held} of {held + len(misses)} bands hold", *misses, sep="\n")
    return held


def test_bands_hold_the_exact_spectrum():
    cases = list(enumerate(itertools.product(RINGS, SPECTRA, NOISES)))
    assert count_held(cases[::7][:15]) >= 14


@pytest.mark.large
def test_bands_hold_the_exact_spectrum_in_95_of_100_cases():
    cases = list(enumerate(list(itertools.product(RINGS, SPECTRA, NOISES)) * 3))
    assert count_held(cases) >= 0.95 * len(cases)


@pytest.mark.parametrize("noise", [(0.1, 1000, 0.8, 0.6), (0.1, 30, 0.0, 1.0)])
def test_region_has_its_confidence_with_autocorrelation_signs_and_few_bins(noise):
    ring, inside, seeds = RINGS[0], {0.5: 0, 0.95: 0}, 100
    peaks = ring.peaks("green_function", 1)
    for seed in range(seeds):
        try:
            region = Region(noisy("green_function", peaks.correlator, ring.beta, seed, *noise))
        except InputError:
            seeds -= 1
            continue
        distance = ((peaks.weights @ region.columns(peaks.places) - region.centre) ** 2).sum()
        for confidence in inside:
            inside[confidence] += distance <= region.limit(confidence)
    assert seeds >= 60
    # Three standard deviations of these counts. The sum rule takes a time, which adds confidence.
    assert inside[0.95] >= 0.88 * seeds and 0.35 * seeds <= inside[0.5] <= 0.85 * seeds


@pytest.mark.parametrize(
    ("energy", "beta", "slices"), [(1.2345, 2, 16), (-7.77, 10, 100), (33.3, 1, 12), (0.01, 50, 8)]
)
def test_peak_without_noise_is_found_wherever_it_lies(energy, beta, slices):
    exact = np.exp(-np.linspace(0, beta, slices + 1) * energy) / (1 + np.exp(-beta * energy))
    peaks = Peaks(np.array([energy]), np.ones(1), exact)
    found = Continuation(noiseless("green_function", exact, beta)).finest()
    assert holds(peaks, found)
    assert (found.high - found.low).max() < 0.05 * found.best.max()
    assert found.best.sum() * np.diff(found.omega)[0] == pytest.approx(1, abs=0.01)


def test_weight_beyond_the_time_step_is_allowed_for():
    times, places, weights = (
        np.linspace(0, 2, 9),
        np.array([-500, 0.7, 90]),
        np.array([1, 7, 2]) / 10,
    )
    peaks = Peaks(places, weights, weights @ kernel(times, places, 2))
    found = Continuation(noiseless("green_function", peaks.correlator, 2))
    assert holds(peaks, found.at(0.5, np.linspace(-5, 5, 21)))
    # It does not stretch the frequencies that are shown, nor coarsen the width.
    assert np.abs((finest := found.finest()).omega).max() < 20 and holds(peaks, finest)


def test_coarse_grid_widens_the_band(monkeypatch):
    ring, omega = RINGS[4], np.linspace(-2, 2, 9)
    own = noisy("green_function", ring.peaks("green_function", 1).correlator, ring.beta, 0, 1e-3)
    usual = Continuation(own).at(0.3, omega)
    for name in ("_KERNEL_STEP", "_GAUSSIAN_STEP"):
        monkeypatch.setattr(band, name, getattr(band, name) / 4)
    fine, slack = Continuation(own).at(0.3, omega), 1e-3 * usual.best.max()
    assert (usual.low <= fine.low + slack).all() and (fine.high <= usual.high + slack).all()
    assert (usual.high - usual.low).max() < 1.5 * (fine.high - fine.low).max()


def test_bounds_are_those_of_another_solver_with_peaks_on_a_grid():
    ring, width, omega = RINGS[0], 1.0, np.array([-2.0, 0.0])
    own = noisy("green_function", ring.peaks("green_function", 1).correlator, ring.beta, 0, 0.3, 40)
    found = (continuation := Continuation(own)).at(width, omega)
    region, places = continuation.region, np.sinh(np.linspace(-5, 5, 400))
    matrix = region.columns(places).T
    for index, sign in itertools.product(range(len(omega)), (1, -1)):
        bell = np.exp(-(((places - omega[index]) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
        # A linear program, to which each round adds a plane that touches the ellipsoid.
        planes = [*np.eye(len(matrix)), *-np.eye(len(matrix))]
        for _ in range(60):
            walls = np.sqrt(found.limit) + np.array(planes) @ region.centre
            result = scipy.optimize.linprog(sign * bell, np.array(planes) @ matrix, walls)
            residual = matrix @ result.x - region.centre
            if residual @ residual < 1.01 * found.limit:
                break
            planes.append(residual / np.linalg.norm(residual))
        ours = (found.low if sign > 0 else found.high)[index]
        assert ours == pytest.approx(sign * result.fun, abs=0.01 * found.high.max())


def test_negative_weight_is_refused():
    times = np.linspace(0, 2, 17)
    exact = np.array([1.2, -0.2]) @ kernel(times, np.array([0.0, 3.0]), 2)
    with pytest.raises(InputError, match=r"no positive spectrum fits.*raise run\.sweeps"):
        Continuation(noisy("green_function", exact, 2, 0))


@pytest.mark.parametrize("noise", [(0.1, 17, 0.0), (0.1, 300, 0.95)])
def test_too_few_independent_samples_are_refused(noise):
    exact = RINGS[0].peaks("green_function", 1).correlator
    with pytest.raises(InputError, match=r"too short.*raise run\.sweeps"):
        Continuation(noisy("green_function", exact, 4, 0, *noise))


def test_band_is_given_where_no_width_is_resolved():
    peaks = RINGS[0].peaks("density_correlator", 0)
    found = Continuation(noisy("density_correlator", peaks.correlator, 4, 0, 1.0, 100)).finest()
    assert holds(peaks, found) and not found.is_resolved
