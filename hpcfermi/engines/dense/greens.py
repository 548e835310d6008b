"""Green functions of the up and down particles, from those of the engine's computed species."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence, Sized

from hpcfermi.engines.dense.algebra import add_diagonal, on_left, on_right
from hpcfermi.engines.dense.products import DisplacedGreens, SliceProduct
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
    down, holes = particles(engine, [own.equal_time for own in greens])[1], greens[-1]
    backward, forward = (
        _from_holes(engine, m, len(greens)) for m in (holes.forward, holes.backward)
    )
    return [greens[0], DisplacedGreens(down, forward, backward)]


def displaced_greens(engine: Slices, field: Array) -> Iterator[tuple[DisplacedGreens, ...]]:
    """The computed species' Green functions between 0 and tτ, t = 0 … slices."""
    series = zip(*engine.slice_matrices(field), strict=True)
    return zip(*(_displaced(engine, matrices) for matrices in series), strict=True)


def _displaced(engine: Slices, matrices: Sequence[SliceProduct]) -> Iterator[DisplacedGreens]:
    """One species' Green functions at each time, from the B of each slice."""
    stabilizer, product, rows = engine.stabilizer, engine.algebra.product, engine.algebra.rows
    # The products from each time to the end, the earliest time last.
    suffixes = list(itertools.accumulate(reversed(matrices), stabilizer.join))
    whole = suffixes.pop()
    green = stabilizer.fold(whole).matrix
    filled = add_diagonal(-green, rows, 1.0)
    yield DisplacedGreens(green, green, -filled)
    if whole.folded:
        prefixes = itertools.accumulate(matrices[:-1], lambda a, b: stabilizer.join(b, a))
        yield from (stabilizer.displaced(suffixes.pop(), prefix) for prefix in prefixes)
    else:
        # All the slices could be multiplied plainly, so they can also be applied to G plainly.
        forward = green
        for matrix in matrices[:-1]:
            forward, rest = product(matrix.matrix, forward), -suffixes.pop().matrix
            equal_time = add_diagonal(product(forward, rest), rows, 1.0)
            yield DisplacedGreens(equal_time, forward, product(green, rest))
    yield DisplacedGreens(green, filled, -green)


def in_modes(engine: Slices, matrix: Array) -> Array:
    """A matrix of the engine's basis: whole, and between the modes. Collective."""
    return engine.theory.basis.in_modes(engine.algebra.whole(matrix), engine.real_basis)


def time_reversed(engine: Slices, matrix: Array) -> Array:
    """The matrix between the antipodes of its modes, as the partner in a pair at rest needs it."""
    # The real basis is its own image under that exchange, up to a conjugation.
    for _ in range(0 if engine.real_basis else 2):
        matrix = engine.algebra.transpose(matrix[:, engine.theory.basis.antipodes])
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
