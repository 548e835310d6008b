"""log W to second order in the field, about the self-consistent uniform one.

That field is 0 unless it pulls on the density or the spin, as it does with an attraction or with
`forward`. `weight_model.py` starts from this expansion.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from hpcfermi.engines.base import Engine
from hpcfermi.support.arrays import Array
from hpcfermi.theory.stencil import Stencil
from hpcfermi.theory.theory import Theory

# Probes of the kernel where it is not translation invariant; one is exact where it is.
_PROBES = 8


@dataclass(frozen=True)
class Expansion:
    """log W ≈ constant + pull·Σ δσ + ½ δσ·J·δσ, with δσ = σ − mean."""

    mean: float
    pull: float
    # The eigenvalues of J, by frequency and wave vector as `rfftn` orders them.
    kernel: Array
    # J(x, x), the mean of those eigenvalues.
    on_site: float


def expansion_obstacle(theory: Theory) -> str | None:
    """Why an update that starts from the expansion cannot run, to follow its name."""
    reason = "needs a uniform system with one site in its cell, which plane waves diagonalize"
    return None if theory.is_diagonal else reason


def expand(engine: Engine) -> Expansion:
    """The expansion about the self-consistent uniform field."""
    theory, mean = engine.theory, 0.0
    if theory.time.scheme == "forward" or theory.attractive:
        for _ in range(50):
            mean += 0.3 * (np.tanh(_pull(theory, mean)) - mean)
    in_time = _kernel_in_time(engine, [_propagator(theory, s, mean) for s in theory.stencils])
    kernel = scipy.fft.fft(in_time, axis=0).real
    half = kernel[..., : kernel.shape[-1] // 2 + 1]
    return Expansion(float(mean), _pull(theory, mean), half, float(kernel.mean()))


def _propagator(theory: Theory, stencil: Stencil, mean: float) -> Array:
    """S·M⁻¹ in a uniform field, for each time difference t − t' = 0 … slices − 1 and each mode."""
    slices = theory.time.slices
    twist = np.exp(1j * np.pi * np.arange(slices) / slices)[:, None]
    advance = twist**2 * np.exp(1j * np.pi / slices)
    source = stencil.sign * (stencil.s_next * advance + stencil.s_now)
    interaction = theory.factor * mean * theory.basis.weights
    matrix = stencil.d_next * advance + stencil.d_now + interaction * source
    # `forward` has a zero mode at τε = 2. Any finite value there still gives a valid proposal.
    matrix[np.abs(matrix) < 1e-3] = np.inf
    return twist * scipy.fft.ifft(source / matrix, axis=0)


def _pull(theory: Theory, mean: float) -> float:
    """∂ log W/∂σ on one site, in a uniform field of this value."""
    equal_time = sum(_propagator(theory, stencil, mean)[0] for stencil in theory.stencils)
    trace = theory.factor * (theory.basis.weights * equal_time).sum()
    return float(trace.real / theory.sites)


def _kernel_in_time(engine: Engine, propagators: list[Array]) -> Array:
    """J(t − t', k), from −Re Σ_species tr(Γ Y Γ Y), with Γ from `_propagator`."""
    theory, (vertex, rows, total) = engine.theory, engine.vertex_share
    count = 1 if theory.basis.conserves_momentum else _PROBES
    # A fixed seed: the kernel is a property of the theory, the same for every chain and restart.
    rng = np.random.default_rng(0)
    kernel = np.zeros(theory.field_shape, dtype=complex)
    for _ in range(count):
        # A real field whose Fourier components have modulus 1 and independent phases.
        phases = scipy.fft.fftn(rng.standard_normal(theory.lattice))
        phases /= np.abs(phases)
        probe = scipy.fft.ifftn(phases).real
        source = vertex.matrix(vertex.transform(probe))
        for step in range(len(kernel)):
            # Antiperiodic: Γ(−t) = −Γ(slices − t).
            factor = engine.theory.factor**2 * (1 if step else -1)
            ahead = np.stack([factor * own[step, rows] for own in propagators], axis=1)
            back = np.stack([own[-step] for own in propagators])
            response = vertex.traces((ahead @ back).real * source).real
            kernel[step] += scipy.fft.fftn(theory.basis.smeared(response)) * phases.conj() / count
    return total(kernel)
