"""The compiled inner loops of `Engine.try_sites`. All engines decide with the same one."""

import numpy as np
from numba.extending import register_jitable

from hpcfermi.support.arrays import Array
from hpcfermi.support.compiling import compiled

# Sites decided between two updates of the low-rank engine's small inverse.
_LOW_RANK_BATCH = 48


@register_jitable
def _decide_sites(
    responses: Array,
    steps: Array,
    thresholds: Array,
    log_product: complex,
    equal_determinants: bool,
    real_part: bool,
    backward: bool,
) -> tuple[Array, complex]:
    """Accept or reject a few sites in turn; return which, and the new log(det M↑ det M↓).

    `responses[s]` holds v†Γv between the sites' vectors, one or two a site, and is updated.
    Site i would add steps[i]·Σ v v† to Y.
    """
    species, size, _ = responses.shape
    rank = size // len(steps)
    accepted = np.zeros(len(steps), dtype=np.bool_)
    ratios = np.empty(species, dtype=np.complex128)
    source = np.empty(size, dtype=responses.dtype)
    # A view of an array costs as much here as a row of arithmetic, so the loops take none.
    for turn in range(len(steps)):
        site = len(steps) - 1 - turn if backward else turn
        step = steps[site]
        first, last = site * rank, site * rank + rank - 1
        for s in range(species):
            ratios[s] = 1 + step * responses[s, first, first]
            if rank == 2:
                ratios[s] *= 1 + step * responses[s, last, last]
                ratios[s] -= step**2 * responses[s, first, last] * responses[s, last, first]
        ratio = ratios[0] * (ratios[0] if equal_determinants else np.conj(ratios[-1]))
        if ratio == 0:
            continue
        gain = np.log(abs(ratio) if ratio.imag else abs(ratio.real))
        if real_part:
            phase = log_product.imag
            gain += np.log(abs(np.cos(phase + np.angle(ratio)) / np.cos(phase)))
        if gain <= thresholds[site]:
            continue
        accepted[site] = True
        log_product += np.log(ratio)
        for s in range(species):
            for pivot in range(first, first + rank):
                factor = step / (1 + step * responses[s, pivot, pivot])
                for column in range(size):
                    source[column] = responses[s, pivot, column]
                for row in range(size):
                    multiple = factor * responses[s, row, pivot]
                    for column in range(size):
                        responses[s, row, column] -= multiple * source[column]
    return accepted, log_product


decide_sites = compiled(_decide_sites)


@compiled
def flip_in_low_rank(
    bundles: tuple[tuple[Array, Array, Array], ...],
    halves: Array,
    values: Array,
    thresholds: Array,
    log_product: complex,
    real_part: bool,
    backward: bool,
) -> complex:
    """Offer each site of a slice a flip, in place; return the new log(det M↑ det M↓).

    Each computed spin has the `bundles` R, L and (C + LᵀR)⁻¹ of an `Arc` that has entered the
    slice, and the last is updated. It sees Y/2 = `halves`·`values`.
    """
    signs = np.where(halves == halves[0], 1.0, -1.0)
    starts = np.arange(0, len(values), _LOW_RANK_BATCH)
    for start in starts[::-1] if backward else starts[::1]:
        batch = slice(start, start + _LOW_RANK_BATCH)
        own = values[batch]
        rows, small = [], np.empty((len(bundles), len(own), len(own)))
        for s, (right, left, inverse) in enumerate(bundles):
            # With the K that R still lacks, Γ = ±[½/(1 + Y/2) − ρ/(1 − Y²/4)].
            scales, row = 1 / (1 + halves[s] * own), right[batch] @ inverse
            for site in range(len(own)):
                weight = -signs[s] * scales[site] ** 2
                for j in range(len(inverse)):
                    row[site, j] *= weight
            np.dot(row, left[batch].T, small[s])
            for site in range(len(own)):
                small[s, site, site] += signs[s] / 2 * scales[site]
            rows.append(row)
        steps = -4 * halves[0] * own
        accepted, log_product = _decide_sites(
            small, steps, thresholds[batch], log_product, len(bundles) == 1, real_part, backward
        )
        kept = accepted.nonzero()[0]
        if not len(kept):
            continue
        for s, (_, left, inverse) in enumerate(bundles):
            # Woodbury's identity, with (1 + δ·Γ)⁻¹ = 1 − δ·Γ_new.
            core = np.eye(len(kept))
            for i, first in enumerate(kept):
                for j, second in enumerate(kept):
                    core[i, j] -= steps[first] * small[s, first, second]
                    core[i, j] *= steps[second]
            change = (inverse @ left[batch][kept].T) @ (core @ rows[s][kept])
            for i in range(len(inverse)):
                for j in range(len(inverse)):
                    inverse[i, j] -= change[i, j]
        for site in kept:
            own[site] *= -1
    return log_product


@compiled
def to_response(green: Array, values: Array, half: complex, response: Array) -> None:
    """The Γ of `OpenSlice.responses`, from G just before a slice acts with Y = 2·half·values."""
    left, right = 1 / (1 + half * values), 1 / (1 - half * values)
    for row in range(len(green)):
        for column in range(len(green)):
            response[row, column] = green[row, column] * (left[row] * right[column])
        response[row, row] -= right[row] / 2


@compiled
def to_greens(responses: Array, values: Array, half: complex) -> None:
    """Turn each species' Γ into its G just after that slice, in place."""
    left, right = 1 - half * values, 1 + half * values
    for response in responses:
        for row in range(len(response)):
            for column in range(len(response)):
                response[row, column] *= left[row] * right[column]
            response[row, row] += right[row] / 2
