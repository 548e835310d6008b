"""The `OpenPart` of the dense engines: one slice, or a segment of several."""

import numpy as np

from hpcfermi.engines.base import SEGMENT_GROWTH
from hpcfermi.engines.dense.open_slice import Change, OpenSlice
from hpcfermi.engines.dense.products import SliceProduct
from hpcfermi.engines.dense.slices import Slices
from hpcfermi.fields.determinants import Determinants
from hpcfermi.support.arrays import Array


class SlicePart:
    """One slice. An offer costs one n×n determinant for each species."""

    def __init__(self, engine: Slices, values: Array, open_slice: OpenSlice) -> None:
        self._engine, self.values, self._open, self.changed = engine, values, open_slice, False

    def gradient(self) -> Array:
        return self._engine.gradient(self._open.responses(None)[0])

    def determinants(self, offer: Array) -> Determinants:
        self._offer = offer
        return self._open.determinants(self._engine.interaction(offer))

    def accept(self) -> None:
        self.values[...], self.changed = self._offer, True


class SegmentPart:
    """Several slices, given the product of the `others`. The theory must be diagonal."""

    def __init__(self, engine: Slices, values: Array, others: list[SliceProduct]) -> None:
        self._engine, self.values, self._others = engine, values, others
        self.accepted: Change | None = None

    def gradient(self) -> Array:
        return segment_gradient(self._engine, self._others, len(self.values))

    def determinants(self, offer: Array) -> Determinants:
        own = self._engine.multiply_slices(offer)
        circle = self._engine.join(own, self._others)
        self._offer, self._change = offer, Change(own, circle)
        return self._engine.closed(circle)

    def accept(self) -> None:
        self.values[...], self.accepted = self._offer, self._change


def segment_gradient(engine: Slices, others: list[SliceProduct], length: int) -> Array:
    """∂ log W/∂σ on a segment whose field is zero, given the product of the other slices."""
    rows = engine.algebra.rows
    # The B of `split` at zero field. It is near enough to that of `forward`, which can vanish.
    energies = engine.theory.time_step * engine.theory.energies
    energies = np.clip(energies, -SEGMENT_GROWTH, SEGMENT_GROWTH)
    decays = [np.exp(-energies[0]), np.exp(energies[1])][: len(others)]
    shifted = [(2 - stencil.offset) / (2 + stencil.offset) for stencil in engine.stencils]
    free = [(c * decay) ** (length - 1) for c, decay in zip(shifted, decays, strict=True)]
    scaled = map(engine.stabilizer.scaled, free, others) if length > 1 else others
    responses, _ = OpenSlice(engine, list(scaled)).responses(None)
    gradients = [engine.gradient(responses)]
    for _ in range(length - 1):
        # A free slice changes Γ by a diagonal similarity.
        for response, decay in zip(responses, decays, strict=True):
            response *= decay
            response *= 1 / decay[rows, None]
        gradients.append(engine.gradient(responses))
    return np.array(gradients[::-1])
