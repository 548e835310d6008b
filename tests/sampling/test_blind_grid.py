"""The verdict on lattices that its rules were not developed on: no reliable value may be wrong.

Whoever changes the rules by what this grid shows must make a new grid, with other couplings and
another first number in the seed.
"""

import collections
import itertools

import numpy as np
import pytest

import hpcfermi
from hpcfermi.planning.loading import load_job
from tests.sectors import exact_averages
from tests.support import large

SITES, COUPLINGS = (5, 6, 7), (-7.0, -4.5, -1.5, 2.0, 5.5)
# With hopping 1, or 2m = 1. The first two are the warm runs, which are also the long ones.
BETAS, WARM, STEP = (0.5, 1, 2, 3, 4, 6, 8), 1, 0.125
# Pairs are bound here, which gives N a long tail: it is warm beside the hopping, but not beside U.
PAIRED = -7.0, 1


def grid_job(kind, sites, coupling, beta):
    """The rest of the job is drawn at random."""
    random = np.random.default_rng(
        [2, len(kind), sites, round(10 * coupling) + 100, round(2 * beta)]
    )
    fermions = {"geometry": kind, "dim": 1, "sites": sites, "mass": 0.5}
    if kind == "cubic":
        fermions["mu"] = 2.0 if random.random() < 0.25 else random.uniform(0, 2.5)
    else:
        fermions |= {"p_fermi": 1.0, "spacing": 0.75, "mu": random.uniform(-0.5, 2)}
    field = {"coupling" if kind == "cubic" else "contact_coupling": coupling}
    field["distribution"] = "gaussian" if random.random() < 0.2 else "ising"
    chains = int(random.integers(1, 3))
    run = {"seed": int(random.integers(2**31)), "chains": chains, "thermalize": 40, "audit": False}
    run["sweeps"] = (3000 if beta <= WARM else 500) // chains
    time = {"temperature": 1 / beta, "slices": round(beta / STEP)}
    return load_job({"fermions": fermions, "time": time, "field": field, "run": run})


def verdicts(job, folder):
    """For each exact average, whether it is reliable, and whether it lies within four errors."""
    found = hpcfermi.run(job, folder).summary()["observables"]
    return {
        # A value that a symmetry fixes has no error but its rounding.
        name: (own["reliable"], abs(own["value"] - truth) <= (4 * own["error"] or 1e-9))
        for name, truth in exact_averages(job).items()
        if (own := found[name])
    }


@pytest.mark.large
@pytest.mark.parametrize("kind", ["cubic", "cartesian"])
def test_no_reliable_value_is_wrong_and_no_warm_one_is_flagged(kind, tmp_path):
    counts, wrong, flagged = collections.defaultdict(collections.Counter), [], []
    for case in itertools.product(SITES, COUPLINGS, BETAS):
        found = verdicts(grid_job(kind, *case), tmp_path / "_".join(map(str, case)))
        counts[case[-1]].update(found.values())
        wrong += [(case, name) for name, own in found.items() if own == (True, False)]
        if case[-1] <= WARM and case[1:] != PAIRED:
            flagged += [(case, name) for name, own in found.items() if not own[0]]
    for beta, own in counts.items():
        print(f"β = {beta}, by (reliable, within four errors): {dict(own)}")
    assert (wrong, flagged) == ([], [])


@pytest.mark.parametrize(("kind", "coupling"), [large("cubic", -1.5), ("cartesian", 2.0)])
def test_a_warm_point_of_the_grid(kind, coupling, tmp_path):
    assert set(verdicts(grid_job(kind, 5, coupling, 0.5), tmp_path).values()) == {(True, True)}
