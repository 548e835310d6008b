"""The relations of `theory/symmetry.py`, tried on a random field before a chain relies on them.

They follow from the channel and the scheme by argument, which a new term in the theory may escape.
"""

import numpy as np

from hpcfermi.engines.base import Engine
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.low_rank.engine import LowRankEngine
from hpcfermi.fields.determinants import wrapped
from hpcfermi.fields.setup import GivenSetup
from hpcfermi.sampling.sampler import start_chain
from hpcfermi.theory.symmetry import is_even

_TOLERANCE = 1e-6


def broken_symmetry(engine: Engine) -> str | None:
    """What fails on one slice, which shows any broken relation and costs little. Collective."""
    theory = engine.theory
    if not theory.factor:
        return None
    if not is_even(theory) and not isinstance(engine, DenseEngine):
        return None
    # An engine that truncates needs all the slices, and a field such as a chain has.
    if isinstance(engine, LowRankEngine):
        field = start_chain(GivenSetup(theory, engine.run.changed(seed=0, start="hot")), 0).field
    else:
        field = np.random.default_rng(0).uniform(-1, 1, (1, *theory.lattice))
    found, errors = engine.evaluate(field).determinants.log_product, {}
    if is_even(theory):
        errors["σ → −σ"] = engine.evaluate(-field).determinants.log_product.real - found.real
    if isinstance(engine, DenseEngine) and len(engine.stencils) == 1:
        both = engine.whole_determinants(field).log_product
        errors["the relation between the two species"] = abs(wrapped(both - found))
    for name, error in errors.items():
        if not abs(error) <= max(_TOLERANCE, 2 * engine.allowed_error(field)):
            return (
                f"{name} is taken for a symmetry, but changes log W by {abs(error):.2g} on a "
                "random field; theory/symmetry.py does not know of some term in this theory"
            )
    return None
