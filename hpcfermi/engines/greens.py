"""Green functions of the up and down particles, in the basis of modes."""

import itertools
from collections.abc import Iterator, Sequence

from hpcfermi.arrays import Array
from hpcfermi.engines.algebra import add_diagonal
from hpcfermi.engines.engine import Engine
from hpcfermi.engines.products import DisplacedGreens, Span
from hpcfermi.model.vertex import to_mode_basis


def equal_time_greens(
    engine: Engine, field: Array, loops: Sequence[Span] | None = None
) -> tuple[Array, Array]:
    """⟨c c†⟩ of each species before the first slice. `loops` saves forming the products again."""
    loops = loops or engine.spans(field)
    greens = [_in_modes(engine, engine.products.fold(loop).matrix) for loop in loops]
    if engine.theory.symmetries.equal_determinants:
        return greens[0], greens[0]
    return greens[0], add_diagonal(_from_holes(engine, greens[-1]), engine.algebra.rows, 1.0)


def displaced_greens(
    engine: Engine, field: Array
) -> Iterator[tuple[DisplacedGreens, DisplacedGreens]]:
    """Each species' Green functions between times 0 and tτ, for t = 0 … slices."""
    spans = [engine.slice_spans(interaction) for interaction in engine.interactions(field)]
    species = [_displaced(engine, series) for series in zip(*spans, strict=True)]
    for greens in zip(*species, strict=True):
        up, holes = greens[0], greens[-1]
        if engine.theory.symmetries.equal_determinants:
            yield up, up
            continue
        equal_time = add_diagonal(_from_holes(engine, holes.equal_time), engine.algebra.rows, 1.0)
        forward, backward = _from_holes(engine, holes.backward), _from_holes(engine, holes.forward)
        yield up, DisplacedGreens(equal_time, forward, backward)


def _displaced(engine: Engine, spans: Sequence[Span]) -> Iterator[DisplacedGreens]:
    products = engine.products
    nothing = products.identity(spans[0].matrix)
    suffixes = list(itertools.accumulate(reversed(spans), products.join, initial=nothing))
    for prefix in itertools.accumulate(spans, lambda a, b: products.join(b, a), initial=nothing):
        greens = products.displaced(suffixes.pop(), prefix)
        matrices = greens.equal_time, greens.forward, greens.backward
        yield DisplacedGreens(*(_in_modes(engine, matrix) for matrix in matrices))


def _in_modes(engine: Engine, matrix: Array) -> Array:
    antipodes = engine.theory.modes.antipodes
    if engine.real_basis and antipodes is not None:
        return to_mode_basis(matrix, antipodes)
    return matrix


def _from_holes(engine: Engine, matrix: Array) -> Array:
    """−X† for a Green function X of the second species, given that of the last computed one."""
    mirror = engine.theory.modes.mirror
    if len(engine.stencils) == 2 or mirror is None:
        return -engine.algebra.transpose(matrix).conj()
    return -engine.algebra.transpose(matrix.take(mirror, axis=1)).take(mirror, axis=1).conj()
