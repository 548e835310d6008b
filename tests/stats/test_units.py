"""A job in other units gets the same verdict on every value."""

import numpy as np
import pytest

import hpcfermi
from hpcfermi.stats.summary import summarize
from tests.support import rescaled


def random_job(random):
    temperature, dim = float(random.choice([0.15, 0.4, 1.0])), int(random.integers(1, 3))
    gas = {"geometry": "cartesian", "p_fermi": 1.0, "spacing": 0.8}
    fermions = [
        {"geometry": "cubic", "sites": 4 // dim, "mu": random.choice([2.0 * dim, 1.0, -3.0])},
        gas | {"sites": 3, "mu": random.uniform(-1, 1.5)},
        gas | {"cutoff": 0.5},
    ][random.integers(3)]
    return {
        "fermions": fermions | {"dim": dim, "mass": 0.5},
        "time": {"temperature": temperature, "slices": round(2 / temperature) + 2},
        "field": {"contact_coupling": random.choice([-5.0, -2.0, 0.0, 4.0])},
        "run": {"seed": 1, "thermalize": 10, "sweeps": 80, "audit": False, "measure": "all"},
    }


def verdict(job, folder, unit):
    own = {
        "moving": lambda up, down: unit * up[0, 0] * down[0, 0],
        "rounding": lambda up, down: unit * (np.trace(up @ down) - np.trace(down @ up) + up[0, 0]),
    }
    summary = summarize(hpcfermi.run(job, folder, observables=own)._ensemble, functions=True)
    numbers = summary["observables"]
    return (
        {name: number.get("failed_rules") for name, number in numbers.items()},
        {name: array["reliable_entries"] for name, array in summary["functions"].items()},
        [text[:20] for text in summary["warnings"]],
    ), [n.get("systematic_error", 0) / abs(n["value"] or 1) for n in numbers.values()]


@pytest.mark.parametrize("seed", range(8))
def test_rescaling_a_job_changes_no_verdict(seed, tmp_path):
    random = np.random.default_rng(seed)
    tables, (length, energy) = random_job(random), 10 ** random.uniform(-12, 12, 2)
    natural, shares = verdict(tables, tmp_path / "natural", 1.0)
    other, other_shares = verdict(rescaled(tables, length, energy), tmp_path / "other", energy)
    assert other == natural
    assert other_shares == pytest.approx(shares, rel=1e-4, abs=1e-9)
