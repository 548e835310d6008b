"""The verdict on tight pairs, nearly empty boxes and cold correlators: no reliable value is wrong.

Whoever changes the rules by what this grid shows must make a new one, by its number in GRIDS.
"""

import collections
import itertools
import math

import numpy as np
import pytest

import hpcfermi
from hpcfermi.planning.loading import load_job
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.summary import summarize
from tests.few_body import FewBody

GRIDS = {"tight pairs": 1, "nearly empty": 1, "cold": 4}
ENGINES = ("local", "low-rank")


def gas(random, dim, sites, length, temperature):
    """With 2m = 1, and sites about 1 apart."""
    spacing = 2 * math.pi / sites / random.uniform(0.8, 1.2)
    fermions = {"geometry": "cartesian", "dim": dim, "mass": 0.5, "sites": sites}
    return {
        "fermions": fermions | {"spacing": spacing, "antiperiodic_axes": random.integers(2)},
        "time": {"temperature": temperature, "step_at_cutoff": random.uniform(1.5, 4)},
        "field": {"scattering_length": length},
    }


def ring(sites, coupling, temperature, mu=2.0):
    return {
        "fermions": {"geometry": "cubic", "dim": 1, "mass": 0.5, "sites": sites, "mu": mu},
        "time": {"temperature": temperature, "slices": math.ceil(6 / temperature)},
        "field": {"coupling": coupling},
    }


def tight_pairs(random, index):
    dim, sites, particles = [
        *((1, 6, [2, 2]), (1, 8, [2, 2]), (1, 10, [2, 2]), (1, 8, [3, 3]), (1, 11, [2, 1])),
        *((1, 17, [1, 1]), (2, 6, [1, 1]), (3, 4, [1, 1]), (0, 8, [2, 2]), (0, 7, [3, 3])),
    ][index % 10]
    length, depth = random.uniform(0.7, 1.6), math.exp(random.uniform(math.log(2), math.log(16)))
    if dim:
        job = gas(random, dim, sites, length, 2 / length**2 / depth)
    else:
        job = ring(sites, -8 / length, 4 / length / depth)
    return job | {"ensemble": {"particles": particles}}, {"run.measure": "structure"}, None


def nearly_empty(random, index):
    dim, sites = [(1, 25), (2, 8), (3, 5)][index % 3]
    length = random.choice([[-6, -2, 3], [0.02, 2, 20], [-0.1, -1, 0.1, math.inf]][dim - 1])
    job = gas(random, dim, sites, length, temperature := random.uniform(0.3, 0.8))
    # Two particles of one spin, which the exact sum leaves out, then change nothing by 0.03%.
    job["fermions"]["mu"] = temperature * random.uniform(-12, -10)
    return job, {"run.rank_tolerance": random.choice([0.1, 0.01, 1e-4])}, 1


def cold_correlators(random, index):
    temperature = math.exp(random.uniform(math.log(0.05), math.log(0.25)))
    if index % 3 == 0:
        # At fixed μ a colder chain never changes its number of particles.
        job, keys = ring(6, random.choice([-2.5, -1.0, 1.5]), 2 * temperature, 3.0), {}
    elif index % 3 == 1:
        job = ring(6, random.choice([-1.5, -0.5, 1.0]), temperature, 3.5)
        keys = {"ensemble.particles": 10}
    else:
        job = gas(random, 1, 10, random.choice([-8, -4, 4, 8]), temperature / 2)
        keys = {"ensemble.particles": 4, "fermions.antiperiodic_axes": 1, "fermions.mu": 0.4}
    return job, keys | {"run.measure": "all"}, None


KINDS = {"tight pairs": tight_pairs, "nearly empty": nearly_empty, "cold": cold_correlators}


def verdicts(kind, index, engine, folder):
    """For each value and entry of an array: its name, verdict, errors off, and errors from 0."""
    random = np.random.default_rng([GRIDS[kind], len(kind), index, len(engine)])
    tables, keys, most = KINDS[kind](random, index)
    run = {"seed": random.integers(2**31), "sweeps": random.choice([100, 200, 400]), "audit": False}
    try:
        job = load_job(tables | {"run": run | {"engine": engine}}, keys)
    except hpcfermi.InputError as error:
        assert "no repulsion on a site is strong enough" in str(error)
        return
    hpcfermi.run(job, folder)
    summary, exact = summarize(open_ensemble([folder]), functions=True), FewBody(job, most)
    found = summary["observables"] | summary["functions"]
    truths = exact.averages()
    truths |= {"green_function": exact.green_function()} if job.run.measure == "all" else {}
    for name in sorted(truths.keys() & found.keys()):
        own = found[name]
        error = np.hypot(
            np.array(own["error"], float), own.get("systematic", {}).get("truncation", 0)
        )
        rounding = 1e-9 * np.abs(truths[name]).max() + 1e-15
        pulls = np.abs(own["value"] - truths[name]) / (error + rounding)
        reliable = np.ravel(own.get("reliable_entries", own["reliable"])).tolist()
        sizes = np.ravel(np.abs(truths[name]) / (error + rounding)).tolist()
        yield from zip(itertools.repeat(name), reliable, np.ravel(pulls).tolist(), sizes)


@pytest.mark.large
@pytest.mark.parametrize(("kind", "count"), [("tight pairs", 10), ("nearly empty", 9), ("cold", 9)])
def test_no_reliable_value_is_wrong(kind, count, tmp_path):
    counts, wrong, resolved = collections.Counter(), {}, []
    for index, engine in itertools.product(range(count), ENGINES):
        folder = tmp_path / f"{index}-{engine}"
        for name, reliable, pull, size in verdicts(kind, index, engine, folder):
            resolved += [reliable] * (size > 4)
            counts[reliable, pull <= 4] += 1
            if reliable and not pull <= 4:
                wrong[index, engine, name] = max(pull, wrong.get((index, engine, name), 0))
    print(f"{kind}, by (reliable, within four errors): {dict(counts)}")
    # Deep in a gap G cannot be told from 0, and so a verdict loses nothing by marking it.
    print(f"{sum(resolved)} of the {len(resolved)} that are four errors from 0 are reliable")
    assert wrong == {} and np.mean(resolved) > 1 / 3
