"""A value that theory rules out is never reliable, and nor is what shares its Green functions."""

import numpy as np
import pytest

import hpcfermi
from hpcfermi.sampling.measurer import Measurer
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.summary import summarize
from tests.rings import ring

EQUAL_TIME, DISPLACED = {"double_occupancy", "kinetic_energy"}, {"conductivity", "energy"}


def spoil(name, place, change):
    def spoiled(record):
        record[name] = np.array(record[name])
        record[name][place] += change

    return spoiled


@pytest.mark.parametrize(
    ("fault", "particles", "rule", "marked"),
    [
        (lambda record: None, None, "", set()),
        (lambda record: None, 4, "", set()),
        (spoil("double_occupancy", (), -0.5), None, "impossible", {"double_occupancy"}),
        (spoil("green_function", (2, 1), 12.0), None, "contradicted", DISPLACED),
        (spoil("green_function", (0, 1), -0.02), None, "contradicted", DISPLACED),
        (spoil("green_function", (2, 1), -1.0), 4, "contradicted", DISPLACED),
        (spoil("momentum_distribution", 1, 0.01), 4, "contradicted", EQUAL_TIME),
    ],
)
def test_a_fault_in_the_measurements_is_caught(
    fault, particles, rule, marked, tmp_path, monkeypatch
):
    measure = Measurer.measure

    def faulty(*arguments):
        fault(record := measure(*arguments))
        return record

    monkeypatch.setattr(Measurer, "measure", faulty)
    keys = {
        "run.measure": "all",
        "run.sweeps": 60,
        "run.chains": 1,
        "ensemble.particles": particles,
    }
    hpcfermi.run(ring(1, coupling=2.0, mu=-0.5), tmp_path, keys | {"run.audit": False})
    found = summarize(open_ensemble([tmp_path]))["observables"]
    failed = {n: {*found[n].get("failed_rules", ())} for n in EQUAL_TIME | DISPLACED}
    ours = {
        n: own for n, rules in failed.items() if (own := rules & {"impossible", "contradicted"})
    }
    assert ours == {name: {rule} for name in marked}
