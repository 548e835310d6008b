"""The move σ → −σ, where it is a symmetry. Without it a magnetized chain keeps its sign."""

from hpcfermi.model.theory import Theory

# The share of a chain's time that reversals may cost.
_MOST_COST = 0.04


def is_even(theory: Theory) -> bool:
    """Whether σ and −σ have the same weight W, so that the move needs no test."""
    job, imaginary = theory.job, bool(theory.factor.imag)
    # With `split`, holes in σ move as particles do in −σ. In the spin channel the two species then
    # trade determinants, and with a mirror each keeps its own.
    mirrored = job.geometry.has_mirror and not imaginary
    trading = job.time.scheme == "split" and (job.field.channel == "spin" or mirrored)
    # Reversing all momenta conjugates the matrices. That undoes the sign of an imaginary field,
    # and of a shift, which the trade would reverse along with σ.
    conjugating = job.geometry.has_antipodes
    if imaginary:
        return conjugating or (trading and not job.shift)
    return trading and (conjugating or not job.shift)


def reversal_chance(rebuild_share: float) -> float:
    """How often a sweep starts from −σ, if that adds this share to its work.

    At ½, the signs of consecutive sweeps are independent.
    """
    return _MOST_COST / max(rebuild_share, 2 * _MOST_COST)
