"""Flipping one site at all times at once, which turns its local moment over.

At low temperature a moment holds its site's field at one sign through all slices. Moves of a few
values at a time then never change N↑ − N↓, whichever update makes them.
"""

from collections.abc import Callable

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.engine import Evaluation
from hpcfermi.model.job import Job
from hpcfermi.model.theory import Theory
from hpcfermi.sampling.moves import log_weight, metropolis


def forms_moments(theory: Theory) -> bool:
    """Whether a site's moment can gain several times the temperature from the interaction."""
    job = theory.job
    states_per_site = theory.modes.weights.sum() / job.sites
    gain = job.on_site_coupling * states_per_site**2
    return job.field.channel == "spin" and gain > 4 * job.time.temperature


def flip_line(
    job: Job,
    evaluate: Callable[[Array], Evaluation],
    field: Array,
    current: Evaluation,
    rng: np.random.Generator,
) -> Evaluation:
    """Offer to flip one random site, or sometimes all, in place; return the new evaluation."""
    # Moments that have ordered can only turn over together.
    sites = slice(None) if rng.random() < 0.25 else rng.integers(field[0].size)
    line = field.reshape(len(field), -1)[:, sites]
    line *= -1
    offered = evaluate(field)
    change = log_weight(job, offered.determinants) - log_weight(job, current.determinants)
    if metropolis(change, rng)[0]:
        return offered
    line *= -1
    return current
