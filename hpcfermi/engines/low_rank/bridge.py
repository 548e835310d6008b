"""Estimators with a finite variance, where the weight of a projection has zeros.

Near a zero of a determinant ρ has a pole. With the weight det², a product of two ρ then has a mean,
but no variance (Shi and Zhang, arXiv:1511.04084). Averaging it exactly over a few neighbouring
fields removes the pole, since their determinants do not vanish together.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from hpcfermi.engines.low_rank.columns import Columns
from hpcfermi.engines.low_rank.sample import Density
from hpcfermi.support.arrays import Array
from hpcfermi.theory.theory import Theory
from hpcfermi.theory.trial_state import trial_levels


class Bridge:
    """Two sets of sites on a slice are each flipped or not, which makes four fields.

    With one set, the variance would still diverge as a logarithm.
    """

    def __init__(self, theory: Theory) -> None:
        cloud = sum((own.states[:, : own.filled] ** 2).sum(axis=1) for own in trial_levels(theory))
        self._chances = (cloud + 1e-6 * np.mean(cloud)) / np.sum(cloud + 1e-6 * np.mean(cloud))
        # So many flips change the weight by a factor of order 1.
        wanted = 1 / max(theory.time_step * abs(theory.on_site_coupling), 1e-12)
        self._size = min(math.ceil(wanted), theory.sites // 2)

    def fields(
        self, spins: Sequence[Columns], values: Array, rng: np.random.Generator
    ) -> Iterator[tuple[list[Density], complex, float]]:
        """For the slice just passed: each field's ρ, its change in log W, and its weight.

        The weights' mean is 1. The sites are drawn without regard to the field, so that each of the
        four fields would have drawn the same four.
        """
        sites = rng.choice(len(values), (2, self._size), replace=False, p=self._chances)
        found, logs = [], []
        for chosen in itertools.product((False, True), repeat=2):
            flipped, densities, log_dets = sites[list(chosen)].ravel(), [], []
            for own in spins:
                right, factors = own.right.copy(), own.species.diagonal(values[flipped])
                right[flipped] /= factors**2
                inverse, log_det = own.inverted(right)
                densities.append(own.density(right, inverse))
                log_dets.append(log_det + np.log(factors).sum())
            found.append(densities)
            logs.append(log_dets[0] + log_dets[-1])
        changes = np.array(logs) - logs[0]
        weights = np.exp(changes.real - changes.real.max())
        return zip(found, changes, weights / weights.mean(), strict=True)
