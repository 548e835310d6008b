"""The paper's positivity tests: the phases of every vertex, and the 4×4 example of App. A.3."""

from typing import Any, get_args

import numpy as np

from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.dense.local import LocalBlueprint
from hpcfermi.fields.field import heat_bath
from hpcfermi.job.schema import VertexName
from hpcfermi.machine.resources import require_memory
from hpcfermi.model.ground_state import require_trace
from hpcfermi.model.job import Job
from hpcfermi.support.arrays import Array
from hpcfermi.theory.symmetry import Symmetry, find_symmetries

_ZERO_PHASE = 1e-7


def _phase_table(phases: Array) -> dict[str, Any]:
    """The phases of some determinants, and whether all are real or positive."""
    return {
        "phases": phases.tolist(),
        "largest_phase": float(np.abs(phases).max()),
        "mean_cosine": float(np.cos(phases).mean()),
        "real": bool(np.abs(np.sin(phases)).max() < _ZERO_PHASE),
        "positive": bool(np.abs(phases).max() < _ZERO_PHASE),
    }


def vertex_phases(job: Job, samples: int, rng: np.random.Generator) -> dict[str, Any]:
    """For each vertex, the phase of det M↑ det M↓ on the same fields, drawn with no weight."""
    fields = [heat_bath(job.theory, rng, np.zeros(job.theory.field_shape)) for _ in range(samples)]
    results = {}
    for vertex in get_args(VertexName) if "ensemble.vertex" in job.geometry.keys else ("full",):
        theory = job.with_keys("ensemble", {"vertex": vertex}).theory
        # The symmetries are what is being tested, so none of them is used.
        engine = DenseEngine(
            theory.without_symmetries(), LapackAlgebra(job.theory.modes), real_basis=False
        )
        phases = np.array([engine.evaluate(f).determinants.log_product.imag for f in fields])
        results[vertex] = _phase_table(phases) | {
            "guaranteed": Symmetry.POSITIVE in find_symmetries(theory)
        }
    return results


def two_patch_matrix(residual: float, amplitudes: Array) -> Array:
    """M₊ = P + iA, with A(k₁) … A(k₆) above the diagonal of the Hermitian matrix A."""
    upper = np.zeros((4, 4), dtype=complex)
    upper[np.triu_indices(4, 1)] = amplitudes
    return np.diag(residual * np.array([1, -1, 1, -1])) + 1j * (upper + upper.conj().T)


def two_patch_phases(samples: int, rng: np.random.Generator) -> dict[str, Any]:
    """The phase of det M₊ for random amplitudes, with and without those between the patches."""
    amplitudes = rng.standard_normal((samples, 12)).view(complex)
    results = {}
    for name, kept in (("coupled", [1, 1, 1, 1, 1, 1]), ("decoupled", [1, 0, 0, 0, 0, 1])):
        values = [np.linalg.det(two_patch_matrix(1.0, row * kept)) for row in amplitudes]
        results[name] = _phase_table(np.angle(values))
    return results


def random_field_phases(job: Job, samples: int) -> dict[str, Any]:
    """The content of `hpcfermi positivity`, from so many random fields, on this rank alone."""
    # Twice the usual memory, since it computes in complex numbers throughout.
    require_trace(job, "fermion matrices to test on random fields")
    require_memory(None, job, 2 * LocalBlueprint(job, 1).determinant_bytes, "use a larger node")
    rng = np.random.default_rng(job.run.seed)
    vertices = vertex_phases(job, samples, rng)
    return {"vertices": vertices, "two_patches": two_patch_phases(samples, rng)}
