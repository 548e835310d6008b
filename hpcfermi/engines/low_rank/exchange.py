"""tr(V_k A V_−k B) with V_k = diag exp(−ik·x), for matrices between sites that come as factors."""

import numpy as np
import scipy.fft

from hpcfermi.arrays import Array
from hpcfermi.model.job import Job
from hpcfermi.model.modes import grid, index_on_torus, reflected


def exchange_traces(job: Job, first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
    """The mean of k and −k at the job's wave vectors. A pair (X, Y) stands for X·Yᵀ.

    It is the Fourier sum of A_xy·B_yx over x − y, which is gathered one plane of sites at a time.
    """
    side, bundles = job.lattice[0], (*first, *second)
    (a, b, c, d), planes = (own.reshape(side, -1, own.shape[1]) for own in bundles), np.arange(side)
    if job.wave_vectors == job.lattice:
        points = grid((1, *job.lattice[1:]))
        behind = np.array([index_on_torus(x - grid(job.lattice), job.lattice) for x in points])
        sums = np.zeros(job.lattice, dtype=complex)
        for plane in planes:
            products = (a[plane] @ first[1].T) * (d[plane] @ second[0].T)
            own = np.take_along_axis(products, behind, axis=1).sum(axis=0)
            sums += np.roll(own.reshape(job.lattice), plane, axis=0)
    else:
        # Along the first axis only sums over two whole planes count, and those need no n² terms.
        later, earlier = a.swapaxes(1, 2) @ d, b.swapaxes(1, 2) @ c
        between = later.reshape(side, -1) @ earlier.reshape(side, -1).T
        sums = between[planes[:, None], planes[:, None] - planes].sum(axis=0)
    traces = scipy.fft.fftn(sums.reshape(job.wave_vectors))
    return (traces + reflected(traces)) / 2
