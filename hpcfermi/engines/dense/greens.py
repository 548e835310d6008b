"""Green functions of the up and down particles, from those of the engine's computed species.

A matrix here may also be a stack of them.
"""

import functools
from collections.abc import Callable, Sequence, Sized

from hpcfermi.engines.dense.algebra import add_diagonal, on_left, on_right
from hpcfermi.engines.dense.products import DisplacedGreens
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.support.arrays import Array


def particle_greens(engine: Slices, computed: Sequence[Array]) -> tuple[Array, Array]:
    """⟨c_P c†_Q⟩ of each species, from the engine's (1 + B⋯B)⁻¹ of the computed ones."""
    found = [in_modes(engine, green) for green in particles(engine, computed)]
    return found[0], found[-1]


def are_alike(engine: Slices, computed: Sized) -> bool:
    """Whether the one computed species stands for both spins."""
    return len(computed) == 1 and engine.equal_determinants


def particles(engine: Slices, computed: Sequence[Array]) -> list[Array]:
    """The same in the engine's basis, and for one spin if they are alike.

    Of two species, this turns the particles' matrices back into the engine's.
    """
    if are_alike(engine, computed):
        return [computed[0]]
    down = _from_holes(engine, computed[-1], len(computed))
    return [computed[0], add_diagonal(down, engine.algebra.rows, 1.0)]


def displaced_particles(engine: Slices, greens: Sequence[DisplacedGreens]) -> list[DisplacedGreens]:
    """`particles`, between two times."""
    if are_alike(engine, greens):
        return [greens[0]]
    down, holes = None, greens[-1]
    if holes.equal_time is not None:
        down = particles(engine, [own.equal_time for own in greens])[1]
    backward, forward = (
        _from_holes(engine, m, len(greens)) for m in (holes.forward, holes.backward)
    )
    return [greens[0], DisplacedGreens(down, forward, backward)]


def in_modes(engine: Slices, matrix: Array) -> Array:
    """A matrix of the engine's basis: whole, and between the modes. Collective."""
    return engine.theory.basis.in_modes(engine.algebra.whole(matrix), engine.real_basis)


def time_reversed(engine: Slices, matrix: Array) -> Array:
    """The matrix between the antipodes of its modes, as the partner in a pair at rest needs it."""
    # The real basis is its own image under that exchange, up to a conjugation.
    for _ in range(0 if engine.real_basis else 2):
        matrix = engine.algebra.transpose(matrix[..., engine.theory.basis.antipodes])
    return matrix


def _from_holes(engine: Slices, matrix: Array, computed: int) -> Array:
    """−X† for a Green function X of the second species, given that of the last computed one.

    That turns the holes' propagation into the particles'. If only the up species was computed, the
    second is the up species with each mode exchanged for its mirror image.
    """
    mirror, transpose = engine.theory.structure.mirror, engine.algebra.transpose
    return transpose(-matrix.conj()) if computed == 2 else mirror(transpose(-mirror(matrix).conj()))


def with_form(
    engine: Slices, form: str
) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """What multiplies a matrix by one of the `pair_forms`: on its left, and on its right."""
    own = engine.theory.pair_forms[form]
    operator = own.bare_levels if engine.theory.is_diagonal else own.between_sites
    return functools.partial(on_left, engine.algebra, operator), lambda m: on_right(m, operator)
