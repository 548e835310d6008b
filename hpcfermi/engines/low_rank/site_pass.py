"""The sites of one slice, in low rank: Γ is formed on a batch of them at a time."""

from collections.abc import Sequence

import numpy as np

from hpcfermi.engines.base import SiteOffers
from hpcfermi.engines.low_rank.arc import Arc
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory


def try_slice(
    theory: Theory,
    arcs: Sequence[Arc],
    values: Array,
    offers: SiteOffers,
    t: int,
    log_product: complex,
) -> complex:
    """Take the arcs through the slice t, and change it; return the new log(det M↑ det M↓)."""
    # Importing the compiler takes a second that other jobs need not wait.
    from hpcfermi.engines.site_loops import flip_in_low_rank

    for own in arcs:
        own.enter_slice()
    bundles = tuple((own.right, own.left, own.inverse) for own in arcs)
    halves = np.array([own.species.half_factor for own in arcs])
    rules = theory.ensemble.weight == "abs-real", offers.backward
    # log W is large, and adding each site's change to it would pile up rounding errors.
    change = flip_in_low_rank(
        bundles, halves, values, offers.thresholds[t], 1j * log_product.imag, *rules
    )
    for own in arcs:
        own.leave_slice(values)
    return log_product.real + change
