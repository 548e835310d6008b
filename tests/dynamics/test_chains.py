"""Spectra from real chains, beside those of exact diagonalization at the same time step."""

import numpy as np
import pytest

import hpcfermi
from tests.dynamics.lehmann import Ring

BOSONS = [("current_correlator", None), ("spin_current_correlator", None)] + [
    (name, k) for name in ("density_correlator", "spin_correlator") for k in (0, 1)
]
EQUAL = [("green_function", 0), ("green_function", 1), ("radio_frequency", None)]
UNEQUAL = [(f"{name}_{spin}", k) for name, k in EQUAL for spin in ("up", "down")]


def spectra_of(ring):
    fermions = UNEQUAL if ring.zeeman or len({*(ring.particles or ())}) > 1 else EQUAL
    # Fixed numbers leave the totals nothing to do.
    return fermions + [own for own in BOSONS if not (ring.particles and own[1] == 0)]


def holds(ring, name, k, found):
    return ring.peaks(name, k).lies_in(*(found[key] for key in ("omega", "width", "low", "high")))


@pytest.mark.filterwarnings("ignore:the data do not resolve")
@pytest.mark.parametrize(
    "ring",
    [
        Ring(4, 0.0, 0.4, 3.0, 12),
        Ring(3, 0.0, -0.3, 2.0, 7, zeeman=0.5),
        Ring(4, 0.0, 2.5, 2.0, 10, particles=(2, 1)),
    ],
)
def test_free_fermions_have_thin_bands_around_their_peaks(ring, tmp_path):
    # At fixed numbers, a product of two Green functions of one spin is sampled even then.
    run = hpcfermi.run(ring.job(thermalize=2, sweeps=100 if ring.particles else 6), tmp_path)
    for name, k in spectra_of(ring):
        found = run.dynamics(name, k, width=0.7)
        assert holds(ring, name, k, found), (name, k)
        if not (ring.particles and (name, k) in BOSONS):
            assert (found["high"] - found["low"]).max() < 0.1 * found["best"].max(), (name, k)
        if ring.particles and name.startswith("green"):
            added = ring.added_free_energy(int(name.endswith("down")))
            assert found["chemical_potential"] == pytest.approx(ring.mu + added)


def test_bands_of_a_chain_hold_the_exact_spectra(tmp_path):
    ring = Ring(3, 3.0, -0.4, 1.0, 5)
    run = hpcfermi.run(ring.job(sweeps=400), tmp_path)
    for name, k in spectra_of(ring):
        found = run.dynamics(name, k)
        assert holds(ring, name, k, found), (name, k)
        if name in ("green_function", "radio_frequency"):
            assert not holds(ring._replace(coupling=0.0), name, k, found)


@pytest.mark.large
@pytest.mark.filterwarnings("ignore:the data do not resolve")
def test_bands_of_chains_hold_the_exact_spectra_in_95_of_100_cases(tmp_path):
    rings = (
        Ring(4, 4.0, 0.0, 2.0, 12),
        Ring(4, -4.0, -0.6, 2.0, 12),
        # With a sign problem.
        Ring(3, 6.0, 1.0, 2.0, 12),
        Ring(4, 2.0, 0.5, 3.0, 12, zeeman=0.4),
        Ring(4, -3.0, 0.0, 1.5, 8, particles=(2, 1)),
    )
    held, missed, refused = 0, [], []
    for number, ring in enumerate(rings * 3):
        run = hpcfermi.run(ring.job(sweeps=800, seed=number), tmp_path / str(number))
        for name, k in spectra_of(ring):
            try:
                found = run.dynamics(name, k)
            except hpcfermi.InputError as refusal:
                refused.append((number, name, k, str(refusal)))
                continue
            # A width that is too fine for the data must be safe as well.
            finer = run.dynamics(name, k, found["width"] / 2)
            good = all(holds(ring, name, k, own) for own in (found, finer))
            held, missed = held + good, missed + [(number, name, k)] * (not good)
    print(f"{held} hold; missed: {missed}; refused:", *refused, sep="\n")
    assert held >= 0.95 * (held + len(missed)) and held >= 100
    assert len(refused) < held / 4


def test_free_gas_has_the_drude_weight_of_its_stress(tmp_path):
    fermions = {"geometry": "cartesian", "dim": 2, "mass": 0.5, "mu": 1.0, "spacing": 0.8}
    job = {
        "fermions": fermions | {"sites": 5},
        "time": {"temperature": 0.5, "slices": 8},
        "field": {"contact_coupling": 0.0},
        "run": {"thermalize": 2, "sweeps": 6, "measure": "all", "audit": False},
    }
    run = hpcfermi.run(job, tmp_path)
    x, y = 0.8 * (np.indices((5, 5)) - 2)
    filled = 1 / (1 + np.exp((x**2 + y**2 - 1) / 0.5))
    # The two components p_x·v_y and (p_x·v_x − p_y·v_y)/2, for both spins.
    squares = ((2 * x * y) ** 2 + (x**2 - y**2) ** 2) / 2
    stiffness = 2 * (squares * filled * (1 - filled)).sum() / (0.5 * (2 * np.pi / 0.8) ** 2)
    found = run.dynamics("shear_correlator", width=0.4)
    bell = np.exp(-((found["omega"] / 0.4) ** 2) / 2) / (0.4 * np.sqrt(2 * np.pi))
    for key in ("low", "best", "high"):
        assert found[key] == pytest.approx(np.pi * stiffness * bell, abs=0.02 * found["best"].max())
    radio = run.dynamics("radio_frequency", width=0.4, omega=found["omega"])
    assert radio["best"] == pytest.approx(bell, abs=0.01)
