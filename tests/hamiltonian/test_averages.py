"""Chains on lattices and in traps, against exact many-body averages."""

import numpy as np
import pytest

import hpcfermi
from hpcfermi.planning.loading import load_job
from hpcfermi.theory.symmetry import find_symmetries
from tests.hamiltonian.many_body import assert_within_errors, averages
from tests.support import case_name, large, reference

WARM = [case for case in reference("hamiltonian") if case["job"]["time"]["temperature"]]
# test_all_fields.py has exact tests of the others.
QUICK = {"ladder", "trap", "trap-two-masses"}
RUN = {"seed": 1, "thermalize": 30, "sweeps": 600}
SLOPE = {"lattice": "chain", "cells": 4, "external": [0.9, -0.6, 0.2, -0.1], "hopping": [1, 0.3]}
HONEYCOMB = {"lattice": "honeycomb", "cells": [2, 1], "mu": 0.3}
TRAP = {"dim": 1, "mass": 0.5, "box": 4.0, "sites": 4, "trap": 1.2, "mu": 1.5}


def tables(keys, coupling, particles=None, **run):
    time, ensemble = {"temperature": 0.6, "slices": 8}, {"particles": particles}
    job = {"fermions": keys, "time": time, "field": {"coupling": coupling}, "run": RUN | run}
    return job | {"ensemble": ensemble} if particles else job


@pytest.mark.parametrize(
    "case", [own if own["name"] in QUICK else large(own) for own in WARM], ids=case_name
)
def test_reference_averages(case, tmp_path):
    # One pair wanders slowly through a plane.
    run = RUN | {"sweeps": 2400} if case["name"] == "trap-pair-2d" else RUN
    assert_within_errors(hpcfermi.run(case["job"] | {"run": run}, tmp_path), case["exact"])


@pytest.mark.parametrize("case", WARM[:8], ids=case_name)
def test_the_transfer_operator_of_these_tests_has_the_reference_averages(case):
    found = averages(case["job"]["fermions"], case["job"]["field"]["coupling"], 0.5, 16)
    for name, value in case["exact"].items():
        np.testing.assert_allclose(found[name], value, atol=1e-8)


@pytest.mark.parametrize(
    ("keys", "coupling", "particles", "run"),
    [
        large(SLOPE | {"zeeman": 0.4}, 3.0, None, {}),
        large(SLOPE, -3.0, [2, 1], {}),
        large(SLOPE | {"mass_ratio": 2.0}, 3.0, [1, 2], {"engine": "low-rank"}),
        large(HONEYCOMB | {"zeeman": 0.3}, -2.0, None, {"engine": "low-rank"}),
        large(HONEYCOMB, 2.0, [2, 1], {"update": "slice"}),
        (TRAP | {"mass_ratio": 2.0, "zeeman": 0.2}, -2.0, None, {"engine": "low-rank"}),
        (TRAP, -3.0, [2, 2], {}),
    ],
)
def test_with_a_zeeman_field_or_fixed_numbers(keys, coupling, particles, run, tmp_path):
    found = hpcfermi.run(tables(keys, coupling, particles, **run), tmp_path)
    assert_within_errors(found, averages(keys, coupling, 0.6, 8, particles))


@pytest.mark.parametrize(
    ("keys", "is_free_of_signs"),
    [
        ({"lattice": "honeycomb", "cells": 3}, True),
        ({"lattice": "square", "cells": [3, 4], "open_axes": 2, "hopping": [1, 0, 0]}, True),
        ({"lattice": "honeycomb", "cells": 3, "hopping": [1, 0.2]}, False),
        ({"lattice": "kagome", "cells": 2}, False),
    ],
)
def test_half_filling_has_no_sign_problem_on_a_bipartite_lattice(keys, is_free_of_signs, tmp_path):
    job = tables(keys, 6.0, sweeps=30) | {"time": {"temperature": 0.15, "slices": 40}}
    words = " ".join(own.in_words for own in find_symmetries(load_job(job).theory))
    found = hpcfermi.run(job, tmp_path).observable("average_phase")
    assert (found.value > 1 - 1e-9) == is_free_of_signs == ("never negative" in words)
