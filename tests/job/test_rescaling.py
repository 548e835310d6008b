"""A job in other units is the same job."""

import numpy as np
import pytest

import hpcfermi
from hpcfermi.observables.likeness import exchange_ratio, stiffness
from hpcfermi.planning.loading import load_job
from hpcfermi.search.density import Reading, conclusion, search, target_density
from hpcfermi.storage.own import record_own
from tests.support import SMALL, rescaled

GAS = {
    "fermions": {"geometry": "cartesian", "dim": 3, "p_fermi": 1.0, "spacing": 1.0, "sites": 3},
    "time": {"beta": 2.0, "step": 0.25},
    "field": {"scattering_length": -2.0},
}
HUBBARD = {
    "fermions": {"geometry": "cubic", "sites": 4},
    "time": {"temperature": 1.0, "slices": 8},
    "field": {"contact_coupling": 4.0},
}
# Factors on lengths and energies. The second turns a mass of 1 into 1e-26.
UNITS = [(5e3, 3e2), (1e27, 1e-28), (1e-30, 1e40)]


@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("tables", [GAS, HUBBARD, SMALL], ids=["gas", "hubbard", "shell"])
def test_determinants_and_likeness_ignore_the_units(tables, units):
    def numbers(job):
        model = hpcfermi.Model(job)
        logs = np.array(model.log_det(model.random_field(seed=1)))
        return [
            *logs.real,
            *np.exp(1j * logs.imag),
            stiffness(job.theory),
            exchange_ratio(job.theory),
        ]

    assert numbers(rescaled(tables, *units)) == pytest.approx(numbers(load_job(tables)), rel=1e-8)


@pytest.mark.parametrize("units", UNITS)
def test_the_search_for_mu_ignores_the_units(units):
    def steps(job):
        temperature, target = job.time.temperature, target_density(job, None, 0.7)
        energies = job.theory.energies.mean(axis=0) + job.theory.energy_origin

        def measure(_, mu):
            filled = 1 / (1 + np.exp((energies - mu) / temperature))
            density = 2 * filled.sum() / job.theory.volume
            slope = 2 * (filled * (1 - filled)).sum() / (job.theory.volume * temperature)
            error = 1e-4 * density
            return Reading(
                mu, density, error, slope, 0, (target - density) / slope, error / slope, []
            )

        readings = search(job, target, measure)
        return np.array([*(r.mu for r in readings), conclusion(job, target, readings)["mu"]])

    assert steps(rescaled(GAS, *units)) / units[1] == pytest.approx(steps(load_job(GAS)), abs=1e-6)


@pytest.mark.parametrize("unit", [1e-40, 1.0, 1e40])
def test_a_fingerprint_ignores_rounding_but_no_change_in_any_unit(unit, tmp_path):
    value = unit * np.array([1.0, 2.0 + 1j])
    record_own(tmp_path, {"mine": value})
    assert record_own(tmp_path, {"mine": value * (1 + 1e-12)}) == []
    with pytest.raises(hpcfermi.InputError, match="mine is not the function"):
        record_own(tmp_path, {"mine": value * 1.001})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fermions.mass": 1e-200}, "fermions.mass.*change units"),
        ({"field.scattering_length": 1e200}, "scattering_length.*change units"),
        ({"field.scattering_length": float("nan")}, "scattering_length.*write a number"),
        ({"fermions.spacing": 1e-60}, "V = .*change the unit of length"),
        ({"field.coupling": 1e308}, "too far apart|beyond the limit"),
        ({"fermions.mass": 1e-26}, "beyond the limit"),
    ],
)
def test_numbers_beyond_floats_or_in_mixed_units_are_refused(settings, message):
    with pytest.raises(hpcfermi.InputError, match=message):
        load_job(GAS, settings)
