"""The audit's routes, its choice among them, and its check of Σ."""

import json

import numpy as np
import pytest

import hpcfermi
from hpcfermi.audit.comparison import Claim, run_audit
from hpcfermi.audit.elimination import eliminated_determinants
from hpcfermi.audit.vertex_check import vertex_error
from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.petsc.grid import Grid
from hpcfermi.fields.determinants import Determinants
from hpcfermi.machine.world import world
from hpcfermi.model.geometries.polar.exact_window import ExactVertex
from hpcfermi.planning.audit_routes import AuditPlan, Resources, plan_audit
from hpcfermi.planning.forecast import forecast
from hpcfermi.planning.layouts import Node
from hpcfermi.planning.loading import load_job
from hpcfermi.planning.plan import Plan
from hpcfermi.report.matrix_tables import audit_rows
from hpcfermi.slurm.scripts import Submission, run_script
from hpcfermi.storage.audit import Route
from hpcfermi.theory.vertex import TableVertex
from tests import support
from tests.rings import ring
from tests.support import (
    CONTINUOUS_GAS,
    ROOT,
    SMALL,
    expected_determinants,
    reference,
    reference_field,
    write_job,
)

CASES = [*reference("determinants"), *reference("gas-determinants")]
SMALL_CASES = [case for case in CASES if case["dimension"] < 2000]
GAS = CONTINUOUS_GAS


def amplify_the_vertex(monkeypatch):
    for kind in (TableVertex, ExactVertex):
        monkeypatch.setattr(kind, "matrix", lambda *own, right=kind.matrix: 1.3 * right(*own))


def every_vertex():
    """The jobs of the reference cases, and the shell with each window, vertex and zone."""
    yield from (load_job(case["job"]) for case in SMALL_CASES)
    for window in ("disc", "nearest", "exact"):
        for name in ("full", "symmetrized", "patch", "no-scattering"):
            for extra in ({"field.umklapp": False}, {"fermions.dispersion": "quadratic"}):
                yield support.small_job({"field.window": window, "ensemble.vertex": name} | extra)


def test_every_vertex_meets_its_definition_and_fails_when_amplified(monkeypatch):
    jobs = list(every_vertex())
    assert {job.fermions.geometry for job in jobs} == {"polar", "patches", "cubic", "cartesian"}
    engines = [build_engine(job, complex_only=own) for job in jobs for own in (False, True)]
    assert max(map(vertex_error, engines)) < 1e-12
    amplify_the_vertex(monkeypatch)
    errors = [vertex_error(engine) for engine in engines if engine.theory.factor]
    assert errors == pytest.approx([0.3] * len(errors))


def test_an_amplified_vertex_fails_the_audit(monkeypatch, tmp_path):
    amplify_the_vertex(monkeypatch)
    with pytest.raises(hpcfermi.RunError, match=r"Σ is off from its definition by 3\.0e-01"):
        hpcfermi.run(SMALL, tmp_path, {"run.audit": True})
    # The determinants alone would have passed.
    assert json.loads((tmp_path / "audit.json").read_text())["difference"] < 1e-10


@pytest.mark.parametrize("route", [Route.ELIMINATION, Route.PRODUCTS])
def test_the_cheaper_routes_confirm_the_references_and_no_other_sign(route):
    def outcome(case, claimed):
        claim = Claim(reference_field(case["field_shape"]), claimed)
        return run_audit(world(), load_job(case["job"]), AuditPlan(route), 0.0, claim)

    for case in SMALL_CASES:
        result = outcome(case, right := expected_determinants(case))
        assert result["status"] == "passed" and result["difference"] < 1e-8, case["name"]
    assert ("  route", route.in_words) in audit_rows(result | {"sweeps_done": 1})
    assert outcome(case, Determinants(right.up, right.down + np.pi * 1j))["status"] == "failed"


@pytest.mark.parametrize("slices", [1, 2, 151])
def test_elimination_is_exact_at_any_temperature(slices):
    job = load_job(ring(5, mu=-1.0), {"time.slices": slices, "time.temperature": 2 / slices})
    engine, field = build_engine(job, complex_only=True), reference_field(job.theory.field_shape)
    found = eliminated_determinants(job.theory, field)
    assert found.distance(engine.whole_determinants(field)) < 1e-9


def planned(settings, ranks=1, memory=1e12, grid=None, **limits):
    """The plan for the unitary gas, on cores of 50 Gflop/s."""
    resources = Resources(
        ranks, 1, 50e9, grid or Grid(ranks), lambda size: "is too large" if size > memory else None
    )
    return plan_audit(Plan(load_job(GAS, {"run.chains": 1} | settings)), resources, **limits)


def test_the_route_is_the_most_independent_that_fits():
    large, brief = {"fermions.sites": 9}, {"run.thermalize": 0, "run.sweeps": 10}
    assert planned(brief).route is Route.WHOLE
    assert planned(brief, memory=1e8).route is Route.ELIMINATION
    assert planned(brief, grid="no PETSc").route is Route.ELIMINATION
    assert planned(large | brief).route is Route.ELIMINATION
    assert planned(large | {"run.sweeps": 10**6}).route is Route.WHOLE
    assert planned(large | brief | {"run.audit": "whole"}).route is Route.WHOLE
    hurried = planned(large, late=lambda seconds: "the wall time" if seconds > 50 else None)
    assert hurried.route is Route.PRODUCTS and not hurried.shared
    spread = {"fermions.sites": 21, "run.ranks_per_chain": 64, "run.engine": "petsc"}
    distributed = planned(spread, ranks=64, memory=4e9)
    assert distributed.route is Route.PRODUCTS and distributed.shared


def test_an_audit_that_nothing_fits_says_why():
    hopeless = planned({"fermions.sites": 15, "run.thermalize": 0, "run.sweeps": 1})
    assert hopeless.route is None and "out of proportion" in hopeless.reason
    forced = planned({"run.audit": "whole"}, memory=1e8)
    assert forced.route is None and "the whole matrix is too large" in forced.reason


def test_check_and_slurm_name_the_route_of_a_large_gas(tmp_path):
    settings = {"fermions.sites": 9, "run.sweeps": 2000, "run.engine": "local"}
    result = forecast(load_job(GAS, settings), 16e9, 4)
    assert result["audit_route"] == "elimination" and result["audit_bytes"] < 1e9
    assert result["audit_seconds"] <= max(result["seconds_per_chain"] / 5, 120)
    words = [f"{key}={value}" for key, value in settings.items()]
    submission = Submission(Node(16e9, 4), None, ["mpirun"], words)
    assert (
        "planned by elimination"
        in run_script(write_job(tmp_path, tables=GAS), tmp_path / "run", submission).text
    )


def test_a_cheaper_audit_stands_until_the_whole_matrix_is_asked_for(tmp_path):
    job = support.write_job(tmp_path, {"run.audit": True})
    result = support.with_fault("no-petsc", "run", job, "--output", tmp_path / "run", "--json")
    assert json.loads(result.stdout)["audit"]["status"] == "passed"
    for wanted, route in ((True, "elimination"), ("whole", "whole")):
        summary = hpcfermi.run(job, tmp_path / "run", {"run.audit": wanted}).summary()
        assert (summary["audit"]["status"], summary["audit"]["route"]) == ("passed", route)


def test_an_audit_that_names_no_route_was_of_the_whole_matrix():
    stored = json.loads(next((ROOT / "tests/storage/format2").glob("*/audit.json")).read_text())
    assert "route" not in stored and ("  route", "the whole matrix") in audit_rows(stored)


@pytest.mark.large
@pytest.mark.ranks
def test_the_route_by_products_on_a_grid_of_ranks():
    result = support.python_on_ranks(4, "tests.engines.on_grids", "audit_by_products")
    assert result.stdout.count("checked") == 4
