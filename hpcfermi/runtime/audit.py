"""The audit: a chain's determinants against the whole matrix, by other code on all the ranks."""

import math
from typing import Any

import numpy as np

from hpcfermi.arrays import Array
from hpcfermi.engines.cost import whole_matrix_bytes, whole_matrix_flops
from hpcfermi.engines.petsc.engine import PetscEngine
from hpcfermi.engines.petsc.library import MissingLibraryError, slepc
from hpcfermi.engines.petsc.spectrum import spectra_at_height
from hpcfermi.errors import RunError, StoppedError
from hpcfermi.model.determinants import Determinants
from hpcfermi.model.job import Job
from hpcfermi.model.theory import build_theory
from hpcfermi.runtime.index_limits import audit_overflow
from hpcfermi.runtime.libraries import require_eigensolver, require_lu
from hpcfermi.runtime.machine import flop_rate, memory_shortfall

# Far below the effect of any wrong term, and above the rare worst rounding of a chain.
TOLERANCE = 1e-6
_EIGENVALUES = 4
# The eigensolver is bound by memory; this is the arithmetic that takes as long, per slices·n².
_EIGENSOLVER_FLOPS = 3e5


def audit_seconds(job: Job, ranks: int) -> float:
    """A cautious estimate of the time that the audit takes."""
    eigensolver = _EIGENSOLVER_FLOPS * job.time.slices * job.modes**2
    return 2 * (whole_matrix_flops(job) + eigensolver) / (flop_rate() * ranks)


def obstacle(comm: Any, job: Job) -> str | None:
    """Why the audit cannot run here, if so. Refuses options that would break it. Collective."""
    try:
        slepc()
    except MissingLibraryError as error:
        return str(error)
    grid = require_lu(comm.size)
    require_eigensolver(_EIGENVALUES)
    distributed = job.with_keys("run", {"engine": "petsc"})
    if shortfall := memory_shortfall(comm, whole_matrix_bytes(distributed, comm.size)):
        return f"the whole matrix {shortfall}"
    return audit_overflow(job, grid)


def run_audit(comm: Any, job: Job, field: Array, claimed: Determinants) -> dict[str, Any]:
    """The comparison and the pairing check, as JSON values. Collective.

    A failure of the eigensolver says nothing against the run. It leaves `spectrum` None, and
    `reason` says so.
    """
    engine = PetscEngine(build_theory(job.with_keys("run", {"slices_per_block": None})), comm)
    whole = engine.whole_determinants(field)
    difference = whole.distance(claimed)
    problems = (
        [] if difference <= TOLERANCE else [f"the chain's log det is off by {difference:.1e}"]
    )
    spectrum, remarks = None, []
    try:
        spectrum = _spectrum(engine, field, whole)
    except StoppedError:
        raise
    except (RunError, np.linalg.LinAlgError) as error:
        remarks.append(f"pairing not checked: {error}")
    else:
        problems += [
            f"the relation {name} is broken by {relation['residual']:.1e}"
            for name, relation in spectrum["pairing"]["relations"].items()
            if relation["expected"] and not relation["holds"]
        ]
    return {
        "status": "failed" if problems else "passed",
        "reason": "; ".join(problems + remarks),
        "difference": difference,
        "chain": claimed.as_json(),
        "whole_matrix": whole.as_json(),
        "spectrum": spectrum,
    }


def _spectrum(engine: PetscEngine, field: Array, whole: Determinants) -> dict[str, Any]:
    """A few eigenvalues and their relations, as JSON values."""
    # Just inside the lowest Matsubara frequency, among the eigenvalues. From there a few of them
    # stand out, and take tens of solves where those nearest zero take thousands.
    height = 0.97 * math.sin(math.pi / max(engine.theory.job.time.slices, 2))
    spectra = spectra_at_height(engine, field, _EIGENVALUES, height, whole)
    return spectra.as_json(engine.theory.symmetries)
