"""tr(V_k A V_−k B) with V_k = diag exp(−ik·x), for matrices between sites that come as factors."""

import functools
import math

import numpy as np
import scipy.fft

from hpcfermi.support.arrays import Array
from hpcfermi.theory.box import grid, index_on_torus, reflected
from hpcfermi.theory.theory import Theory

# The most entries of a matrix between sites that are held, unless one plane of rows has more.
_ENTRIES = 1 << 16


@functools.lru_cache(maxsize=1)
def _behind(lattice: tuple[int, ...]) -> Array:
    """For the sites x of the first planes and each r, the flat place of the entry (x, x − r)."""
    sites = math.prod(lattice)
    planes = min(max(_ENTRIES * lattice[0] // sites**2, 1), lattice[0])
    points, rows = grid(lattice), enumerate(grid((planes, *lattice[1:])))
    return np.array([row * sites + index_on_torus(x - points, lattice) for row, x in rows])


def exchange_traces(
    theory: Theory, first: tuple[Array, Array], second: tuple[Array, Array]
) -> Array:
    """As `Sample.like_exchange` has its entries. A pair (X, Y) stands for X·Yᵀ.

    It is the Fourier sum of A_xy·B_yx over x − y, which is gathered some planes of sites at a time.
    """
    if theory.box.per_cell > 1:
        traces = theory.box.correlation((first[0] @ first[1].T) * (second[1] @ second[0].T))
        return (traces + theory.box.swapped(traces)) / 2
    side = theory.lattice[0]
    if theory.wave_vectors == theory.lattice:
        behind = _behind(theory.lattice)
        sums, plane = np.zeros(theory.lattice, dtype=complex), theory.sites // side
        for start in range(0, theory.sites, len(behind)):
            rows = slice(start, start + len(behind))
            products = (first[0][rows] @ first[1].T) * (second[1][rows] @ second[0].T)
            own = products.take(behind[: len(products)]).sum(axis=0)
            sums += np.roll(own.reshape(theory.lattice), start // plane, axis=0)
    else:
        # Along the first axis only sums over two whole planes count, and those need no n² terms.
        a, b, c, d = (own.reshape(side, -1, own.shape[1]) for own in (*first, *second))
        planes = np.arange(side)
        later, earlier = a.swapaxes(1, 2) @ d, b.swapaxes(1, 2) @ c
        between = later.reshape(side, -1) @ earlier.reshape(side, -1).T
        sums = between[planes[:, None], planes[:, None] - planes].sum(axis=0)
    traces = scipy.fft.fftn(sums.reshape(theory.wave_vectors))
    return (traces + reflected(traces)) / 2
