"""The audit: a chain's Σ against its definition, and its determinants against other code's."""

import functools
import math
import platform
from typing import Any, NamedTuple

import numpy as np

from hpcfermi.audit.elimination import eliminated_determinants
from hpcfermi.audit.ground_state import projected_determinants
from hpcfermi.audit.projection_check import chance_error
from hpcfermi.engines.base import Engine
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.dense.lapack import LapackAlgebra
from hpcfermi.engines.fixed_numbers import sample_at_start
from hpcfermi.engines.low_rank.engine import LowRankEngine
from hpcfermi.engines.petsc.algebra import PetscAlgebra
from hpcfermi.engines.petsc.engine import PetscEngine
from hpcfermi.engines.petsc.grid import Grid
from hpcfermi.engines.petsc.library import MissingLibraryError, slepc
from hpcfermi.engines.petsc.trial import require_lu
from hpcfermi.fields.determinants import Determinants
from hpcfermi.job.schema import RunKeys
from hpcfermi.machine.resources import flop_rate, memory_shortfall
from hpcfermi.model.job import Job
from hpcfermi.planning.audit_routes import AuditPlan, Resources
from hpcfermi.spectra.eigensolver import require_eigensolver
from hpcfermi.spectra.spectrum import spectra_at_height
from hpcfermi.storage.audit import Route
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import RunError, StoppedError
from hpcfermi.support.ranks import on_leader
from hpcfermi.theory.symmetry import find_symmetries
from hpcfermi.theory.theory import Theory

# Far below the effect of any wrong term, and above the rare worst rounding of a chain.
TOLERANCE = 1e-6
_EIGENVALUES = 4
# Tighter than a chain's, so that a difference is the chain's error.
_GROWTH_LIMIT = 1e3


class Claim(NamedTuple):
    """What a chain holds to be true of its field."""

    field: Array
    determinants: Determinants
    # What the engine may leave out of a log det.
    truncation: float = 0.0
    # At fixed numbers, the chance of each spin's number in the grand-canonical ensemble.
    chances: tuple[complex, complex] | None = None
    # What the matrices then add to each spin's chemical potential.
    levels: tuple[float, float] = (0.0, 0.0)


def find_resources(comm: Any) -> Resources:
    """What these ranks offer an audit. Refuses options that would break it. Collective."""
    grid: Grid | str
    try:
        slepc()
    except MissingLibraryError as error:
        grid = str(error)
    else:
        grid = require_lu(comm.size)
        require_eigensolver(_EIGENVALUES)
    nodes, shortfall = comm.allgather(platform.node()), functools.partial(memory_shortfall, comm)
    return Resources(comm.size, nodes.count(nodes[0]), on_leader(comm, flop_rate), grid, shortfall)


def run_audit(
    comm: Any,
    job: Job,
    plan: AuditPlan,
    vertex_error: float | None,
    claim: Claim | None,
) -> dict[str, Any]:
    """The outcome for a field and its claimed determinants, as JSON values. Collective.

    A failure of the eigensolver says nothing against the run. It leaves `spectrum` None, and
    `reason` says so. A check that is not made is None too.
    """
    found: dict[str, Any] = {"route": plan.route, "vertex_error": vertex_error}
    problems, remarks = [], []
    if vertex_error is not None and not vertex_error <= TOLERANCE:
        problems.append(f"the chain's Σ is off from its definition by {vertex_error:.1e}")
    if plan.route is None or claim is None:
        status = "failed" if problems else "skipped"
        return {"status": status, "reason": "; ".join(problems) or plan.reason} | found
    field, claimed, allowed = claim.field, claim.determinants, max(TOLERANCE, claim.truncation)
    theory, spectrum = job.theory.at_levels(*claim.levels), None
    if plan.route is Route.WHOLE:
        engine = PetscEngine(theory, comm)
        second = engine.whole_determinants(field)
        try:
            spectrum = _spectrum(engine, field, second)
        except StoppedError:
            raise
        except (RunError, np.linalg.LinAlgError) as failure:
            remarks.append(f"pairing not checked: {failure}")
    elif plan.shared:
        second = _by_products(theory, field, comm)
    else:
        wide = functools.partial(_by_twice_the_rank, run=job.run)
        routes: dict[Route, Any] = {Route.ELIMINATION: eliminated_determinants, Route.RANK: wide}
        routes[Route.PROJECTION] = projected_determinants
        route = routes.get(plan.route) or _by_products
        second = on_leader(comm, lambda: route(theory, field))
    if not (difference := second.distance(claimed)) <= allowed:
        problems.append(f"the chain's log det is off by {difference:.1e}")
    if claim.chances:
        found["projection_error"] = error = _projection_error(comm, theory, job.run, plan, claim)
        if not error <= allowed:
            problems.append(f"the chain's chance of the fixed numbers is off by {error:.1e}")
    problems += [
        f"the relation {name} is broken by {relation['residual']:.1e}"
        for name, relation in (spectrum["pairing"]["relations"] if spectrum else {}).items()
        if relation["expected"] and not relation["holds"]
    ]
    return {
        "status": "failed" if problems else "passed",
        "reason": "; ".join(problems + remarks),
        **found,
        "difference": difference,
        "chain": claimed.as_json(),
        "whole_matrix": second.as_json(),
        "spectrum": spectrum,
    }


def _plain_engine(theory: Theory, comm: Any = None) -> DenseEngine:
    """One with no symmetry, no real basis and no teams."""
    size = theory.modes
    algebra = LapackAlgebra(size) if comm is None else PetscAlgebra(comm, size)
    engine = DenseEngine(theory.without_symmetries(), algebra, real_basis=False)
    engine.stabilizer.growth_limit = _GROWTH_LIMIT
    return engine


def _wide_engine(theory: Theory, field: Array, run: RunKeys) -> LowRankEngine:
    """One that keeps twice as many states as the field needs."""
    engine = LowRankEngine(theory, run)
    engine.growth_limit = _GROWTH_LIMIT
    engine.rank = min(2 * engine.open_arc(field)[0][0].right.shape[1], theory.modes)
    return engine


def _moved(field: Array) -> Array:
    """With another origin of time."""
    return np.roll(field, len(field) // 2, axis=0)


def _by_products(theory: Theory, field: Array, comm: Any = None) -> Determinants:
    return _plain_engine(theory, comm).evaluate(_moved(field)).determinants


def _by_twice_the_rank(theory: Theory, field: Array, run: RunKeys) -> Determinants:
    return _wide_engine(theory, field, run).evaluate(_moved(field)).determinants


def _projection_error(
    comm: Any, theory: Theory, run: RunKeys, plan: AuditPlan, claim: Claim
) -> float:
    """How far the claimed chances are from those of a second engine. Collective."""

    def by(engine: Engine) -> float:
        assert claim.chances and theory.numbers
        counts = sample_at_start(engine, _moved(claim.field))[0].counts()
        spins = zip((counts[0], counts[-1]), theory.numbers, claim.chances, strict=True)
        return max(chance_error(*spin, theory.modes) for spin in spins)

    if plan.route is Route.RANK:
        return on_leader(comm, lambda: by(_wide_engine(theory, claim.field, run)))
    if plan.shared:
        return by(_plain_engine(theory, comm))
    return on_leader(comm, lambda: by(_plain_engine(theory)))


def _spectrum(engine: PetscEngine, field: Array, whole: Determinants) -> dict[str, Any]:
    """A few eigenvalues and their relations, as JSON values."""
    # Just inside the lowest Matsubara frequency, among the eigenvalues. From there a few of them
    # stand out, and take tens of solves where those nearest zero take thousands.
    height = 0.97 * math.sin(math.pi / max(engine.theory.time.slices, 2))
    spectra = spectra_at_height(engine, field, _EIGENVALUES, height, whole)
    return spectra.as_json(find_symmetries(engine.theory))
