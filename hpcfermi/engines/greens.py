"""Green functions of the up and down particles, in the basis of modes."""

import itertools
from collections.abc import Iterator, Sequence

from hpcfermi.arrays import Array
from hpcfermi.engines.algebra import add_diagonal
from hpcfermi.engines.engine import Engine
from hpcfermi.engines.products import DisplacedGreens, SliceProduct
from hpcfermi.model.vertex import to_mode_basis


def equal_time_greens(
    engine: Engine, field: Array, full_products: Sequence[SliceProduct] | None = None
) -> tuple[Array, Array]:
    """⟨c c†⟩ of each species before the first slice. `full_products` saves forming them again."""
    full_products = full_products or engine.multiply_slices(field)
    greens = [_in_modes(engine, engine.stabilizer.fold(full).matrix) for full in full_products]
    if engine.theory.equal_determinants:
        return greens[0], greens[0]
    return greens[0], add_diagonal(_from_holes(engine, greens[-1]), engine.algebra.rows, 1.0)


def displaced_greens(
    engine: Engine, field: Array
) -> Iterator[tuple[DisplacedGreens, DisplacedGreens]]:
    """Each species' Green functions between times 0 and tτ, for t = 0 … slices."""
    matrices = [engine.transfer_matrices(interaction) for interaction in engine.interactions(field)]
    species = [_displaced(engine, series) for series in zip(*matrices, strict=True)]
    for greens in zip(*species, strict=True):
        up, holes = greens[0], greens[-1]
        if engine.theory.equal_determinants:
            yield up, up
            continue
        equal_time = add_diagonal(_from_holes(engine, holes.equal_time), engine.algebra.rows, 1.0)
        forward, backward = _from_holes(engine, holes.backward), _from_holes(engine, holes.forward)
        yield up, DisplacedGreens(equal_time, forward, backward)


def _displaced(engine: Engine, matrices: Sequence[SliceProduct]) -> Iterator[DisplacedGreens]:
    """One species' Green functions at each time, from the B of each slice."""
    stabilizer = engine.stabilizer
    nothing = stabilizer.identity(matrices[0].matrix)
    suffixes = list(itertools.accumulate(reversed(matrices), stabilizer.join, initial=nothing))
    for prefix in itertools.accumulate(
        matrices, lambda a, b: stabilizer.join(b, a), initial=nothing
    ):
        greens = stabilizer.displaced(suffixes.pop(), prefix)
        three = greens.equal_time, greens.forward, greens.backward
        yield DisplacedGreens(*(_in_modes(engine, matrix) for matrix in three))


def _in_modes(engine: Engine, matrix: Array) -> Array:
    """A matrix of the engine's basis, in the basis of modes."""
    antipodes = engine.theory.modes.antipodes
    if engine.real_basis and antipodes is not None:
        return to_mode_basis(matrix, antipodes)
    return matrix


def _from_holes(engine: Engine, matrix: Array) -> Array:
    """−X† for a Green function X of the second species, given that of the last computed one.

    That turns the holes' propagation into the particles'. If only the up species was computed, the
    second is the up species with each mode exchanged for its mirror image.
    """
    mirror = engine.theory.modes.mirror
    if len(engine.stencils) == 2 or mirror is None:
        return -engine.algebra.transpose(matrix).conj()
    return -engine.algebra.transpose(matrix.take(mirror, axis=1)).take(mirror, axis=1).conj()
