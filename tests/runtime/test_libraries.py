"""Failures and limits of PETSc, ScaLAPACK, SLEPc, BLAS and numba."""

import ctypes
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl

import hpcfermi
from hpcfermi.audit.comparison import Claim, run_audit
from hpcfermi.engines.dense import lapack
from hpcfermi.engines.factory import build_engine
from hpcfermi.engines.petsc import grid
from hpcfermi.engines.petsc.algebra import PetscAlgebra
from hpcfermi.engines.petsc.grid import Grid
from hpcfermi.engines.petsc.library import petsc
from hpcfermi.engines.petsc.trial import require_lu
from hpcfermi.fields.determinants import Determinants
from hpcfermi.machine import resources
from hpcfermi.machine.resources import thread_share
from hpcfermi.machine.world import world
from hpcfermi.planning.audit_routes import AuditPlan
from hpcfermi.planning.forecast import forecast, require_fit
from hpcfermi.planning.layouts import Node, advise
from hpcfermi.report.matrix_tables import audit_rows
from hpcfermi.report.spectrum_figures import spectrum_plots
from hpcfermi.runtime.given_fields import file_determinants
from hpcfermi.slurm.batch import sampling_request, spectrum_request
from hpcfermi.spectra.eigensolver import Goal, no_vectors, require_eigensolver, search
from hpcfermi.spectra.pencil import build_pencil
from hpcfermi.spectra.reduced import ReducedSolver
from hpcfermi.storage.audit import Route
from hpcfermi.storage.status import run_status
from hpcfermi.support.errors import StoppedError
from tests.support import ROOT, SMALL, execute, reference_field, small_job

AUDITED = {"run.audit": "whole"}
MUMPS = "-pc_factor_mat_solver_type mumps"
# No memory refusal comes before that of the sizes.
HUGE_NODE = 1e15, 1


@pytest.fixture
def give_petsc():
    """A function that adds to PETSc's options until the end of the test."""
    world()
    options = petsc().Options()
    before = options.getAll()

    def forget_trials():
        require_lu.cache_clear()
        require_eigensolver.cache_clear()

    forget_trials()
    yield options.insertString
    for name in options.getAll().keys() - before.keys():
        options.delValue(name)
    forget_trials()


def test_a_failing_eigensolver_leaves_only_the_pairing_unchecked(give_petsc, tmp_path):
    give_petsc("-eps_max_it 1 -eps_ncv 10")
    result = hpcfermi.run(SMALL, tmp_path, AUDITED).summary()["audit"]
    assert (result["status"], result["spectrum"]) == ("passed", None)
    assert result["difference"] < 1e-10
    assert result["reason"].startswith("pairing not checked: SLEPc did not converge")
    assert " ".join(audit_rows(result)[-1]).strip() == result["reason"]
    assert not list(spectrum_plots([], result))
    assert run_status(tmp_path)["state"] == "finished"

    job = small_job()
    claim = Claim(reference_field(job.theory.field_shape), Determinants(0j, 0j))
    result = run_audit(world(), job, AuditPlan(Route.WHOLE), 0.0, claim)
    assert result["status"] == "failed"
    assert "log det is off" in result["reason"] and "pairing not checked" in result["reason"]


@pytest.mark.large
def test_cold_free_fermions_pass_their_audit(tmp_path):
    job = {
        "fermions": {"geometry": "cubic", "dim": 1, "sites": 4, "mass": 0.5, "mu": 1.0},
        "time": {"temperature": 0.002, "slices": 101},
        "field": {"coupling": 0.0},
        "run": {"seed": 1, "sweeps": 10},
    }
    assert hpcfermi.run(job, tmp_path).summary()["audit"]["status"] == "passed"


@pytest.mark.parametrize("kind", [StoppedError, KeyboardInterrupt, MemoryError, ZeroDivisionError])
def test_what_an_operator_raises_comes_out_of_slepc_unchanged(kind):
    class Failing(ReducedSolver):
        def solve(self, right):
            if hasattr(self, "armed"):
                raise kind("in the operator")
            return super().solve(right)

    job = small_job({"run.engine": "petsc"})
    pencil = build_pencil(build_engine(job, world()), reference_field(job.theory.field_shape), 0)
    solver = Failing(pencil, 0.0)
    solver.armed = True
    with pytest.raises(kind, match="in the operator"):
        search(solver, Goal(2), no_vectors(solver), np.ones(job.theory.dimension))


BAD_FOR_LU = [
    ("-mat_scalapack_block_sizes 16,32", "block_sizes 16,32.*square"),
    ("-mat_scalapack_block_sizes 0", "block_sizes 0"),
    ("-mat_scalapack_grid_height 0", "grid_height 0"),
    ("-mat_scalapack_grid_height 3", "grid_height 3.*divides the 1 rank"),
    ("-pc_factor_mat_solver_type superlu", "no parallel determinant"),
    (f"{MUMPS} -mat_mumps_icntl_33 0", "icntl_33 0: turns the determinant off"),
    (f"{MUMPS} -mat_mumps_icntl_23 1", r"INFOG\(1\) = -\d"),
    (f"{MUMPS} -mat_mumps_icntl_14 many", "many has no integer value"),
]
BAD_FOR_SLEPC = [("-eps_type nonsense", "nonsense"), ("-eps_ncv 6", "ncv must be at least")]


@pytest.mark.parametrize(("options", "cause"), BAD_FOR_LU + BAD_FOR_SLEPC)
def test_an_option_that_would_break_the_audit_is_refused_first(
    options, cause, give_petsc, tmp_path
):
    give_petsc(options)
    with pytest.raises(hpcfermi.InputError, match=cause):
        hpcfermi.run(SMALL, tmp_path / "run", AUDITED)
    assert not (tmp_path / "run").exists()


def whole_matrix_determinants(folder):
    job = small_job({"run.engine": "petsc", "run.slices_per_block": 1})
    np.save(folder / "field.npy", reference_field(job.theory.field_shape))
    return file_determinants(job, folder / "field.npy")


@pytest.mark.parametrize(("options", "cause"), BAD_FOR_LU)
def test_det_gives_no_number_with_a_bad_option(options, cause, give_petsc, tmp_path):
    give_petsc(options)
    with pytest.raises(hpcfermi.InputError, match=cause):
        whole_matrix_determinants(tmp_path)


@pytest.mark.parametrize("options", ["-mat_scalapack_block_sizes 16,16", MUMPS])
def test_good_options_give_the_determinant_and_a_singular_matrix_zero(
    options, give_petsc, tmp_path
):
    give_petsc(options)
    job = small_job()
    expected = build_engine(job).checked_determinants(reference_field(job.theory.field_shape))
    assert whole_matrix_determinants(tmp_path).distance(expected) < 1e-9
    assert PetscAlgebra(world(), 3).log_det(np.diag([1.0, 0.0, 2.0])).real == -np.inf


def test_a_bad_argument_of_the_lu_is_not_a_singular_matrix(give_petsc):
    algebra = PetscAlgebra(world(), 40)
    # Only now, so that the option gets past the checks and into ScaLAPACK.
    give_petsc("-mat_scalapack_block_sizes 16,32")
    with pytest.raises(hpcfermi.RunError, match="getrf: info=-"):
        algebra.log_det(np.eye(40))


def test_the_largest_share_is_what_scalapack_deals_out():
    world()
    petsc()
    maps = Path("/proc/self/maps").read_text().split()
    numroc = ctypes.CDLL(next(word for word in maps if "libscalapack" in word)).numroc_

    def dealt(length, tile, places):
        cases = ((length, tile, place, 0, places) for place in range(places))
        return max(numroc(*(ctypes.byref(ctypes.c_int(n)) for n in case)) for case in cases)

    for ranks, height, rows in ((1, None, 1), (6, None, 2), (10, None, 2), (10, 1, 1)):
        for length, tile in ((5, 64), (1000, 64), (46_341, 64), (100_001, 100)):
            expected = dealt(length, tile, rows) * dealt(length, tile, ranks // rows)
            assert Grid(ranks, tile, height).largest_share(length) == expected


def test_the_limits_lie_where_32_bits_end():
    assert 46_340**2 < 2**31 < 46_341**2
    assert not Grid(1).overflow(20, 2317) and "46,341" in Grid(1).overflow(9, 5149)
    assert 16 * 11_585**2 < 2**31 < 16 * 11_586**2
    assert not Grid(1).overflow(11_585, 1) and "2 GiB" in Grid(1).overflow(11_586, 1)
    assert not Grid(2).overflow(11_586, 1) and not Grid(2).overflow(9, 5149)


def wide_job(modes, settings=None):
    return small_job({"fermions.n_directions": modes // 3, "run.chains": 1} | (settings or {}))


def test_check_and_slurm_refuse_an_overflow_with_ranks_that_work():
    job = wide_job(24_000, {"run.ranks_per_chain": 2, "run.engine": "petsc"})
    with pytest.raises(hpcfermi.InputError, match=r"2 GiB a rank; set run\.ranks_per_chain = 8"):
        require_fit(job, *HUGE_NODE)
    with pytest.raises(hpcfermi.InputError, match="ranks_per_chain = 8"):
        sampling_request([job], Node(*HUGE_NODE), None)
    assert advise(job, Node(*HUGE_NODE)).job.run.team_size >= 8
    assert spectrum_request(job, Node(*HUGE_NODE), None).ranks == 8
    require_fit(wide_job(24_000, {"run.ranks_per_chain": 8, "run.engine": "petsc"}), *HUGE_NODE)
    assert advise(wide_job(24_000), Node(*HUGE_NODE)).job.run.chosen_engine == "local"


@pytest.mark.parametrize("whole", [{"run.slices_per_block": 1}, {"run.update": "single"}])
def test_a_chain_that_factors_the_whole_matrix_needs_ranks_for_that(whole):
    settings = {"run.engine": "petsc", "time.slices": 20}
    require_fit(wide_job(3000, settings), *HUGE_NODE)
    with pytest.raises(hpcfermi.InputError, match=r"dimension 60,000.*ranks_per_chain = 2"):
        require_fit(wide_job(3000, settings | whole), *HUGE_NODE)


def test_run_refuses_an_overflow_before_it_writes(tmp_path):
    with pytest.raises(hpcfermi.InputError, match=r"11,601 modes.*ranks_per_chain = 2"):
        hpcfermi.run(wide_job(11_601, {"run.engine": "petsc"}), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_check_says_that_the_audit_would_overflow():
    job = wide_job(3000, AUDITED | {"time.slices": 20})
    warning = forecast(job, *HUGE_NODE)["warnings"][-1]
    assert "audit will be skipped: the LU of dimension 60,000" in warning
    assert "on 2 ranks" in warning and not Grid(2).overflow(job.theory.modes, 20)


def test_an_audit_that_would_overflow_is_skipped_with_notice(monkeypatch, tmp_path, capsys):
    # Room for the trial matrix, but not for the whole matrix of this job.
    monkeypatch.setattr(grid, "_LARGEST_COUNT", 16 * 75**2)
    settings = AUDITED | {"time.slices": 9}
    result = hpcfermi.run(SMALL, tmp_path, settings).summary()["audit"]
    assert result["status"] == "skipped" and "dimension 324" in result["reason"]
    log = capsys.readouterr().err
    assert log.index("the audit will be skipped") < log.index("sweep 1 of")
    job = small_job(settings | {"run.engine": "petsc"})
    with pytest.raises(hpcfermi.RunError, match="32-bit"):
        build_engine(job, world()).whole_determinants(reference_field(job.theory.field_shape))


def test_the_largest_entry_is_sought_in_pieces_that_blas_can_count(monkeypatch):
    lengths, idamax = [], lapack.blas.idamax
    monkeypatch.setattr(lapack, "_LONGEST_VECTOR", 10)
    monkeypatch.setattr(lapack.blas, "idamax", lambda x: lengths.append(len(x)) or idamax(x))
    for place in np.ndindex(5, 5):
        matrix = np.ones((5, 5), complex)
        matrix[place] = -7j
        assert lapack.LapackAlgebra(5).largest(matrix) == 7
    assert max(lengths) <= 10


def test_a_blas_that_loads_late_obeys_the_limit(tmp_path):
    loaded = next(p for p in threadpoolctl.threadpool_info() if p["internal_api"] == "openblas")
    second = shutil.copy(loaded["filepath"], tmp_path / "libopenblas_of_petsc.so")
    script = f"""
import ctypes, os, threadpoolctl
del os.environ["OPENBLAS_NUM_THREADS"]
from hpcfermi.machine.resources import threads_at_most
with threads_at_most(1):
    ctypes.CDLL({str(second)!r})
    print(*(p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"))
print("OPENBLAS_NUM_THREADS" in os.environ)
"""
    *threads, left_set = execute([sys.executable, "-c", script]).stdout.split()
    assert len(threads) >= 2 and set(threads) == {"1"} and left_set == "False"


@pytest.mark.parametrize(
    ("granted", "threads"), [({0, 1, 2, 3}, 4), ({0, 1, 4, 5}, 2), (set(range(8)), 4), ({4}, 1)]
)
def test_blas_gets_a_thread_for_each_physical_core(granted, threads, monkeypatch, tmp_path):
    """Four cores of two hardware threads. --hint=nomultithread grants the first of each."""
    for thread in range(8):
        (topology := tmp_path / f"cpu{thread}" / "topology").mkdir(parents=True)
        (topology / "thread_siblings_list").write_text(f"{thread % 4},{thread % 4 + 4}\n")
    monkeypatch.setattr(resources, "_PROCESSORS", tmp_path)
    monkeypatch.setattr(resources, "_control_group_values", lambda *_: [])
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: granted)
    for name in (*resources._THREAD_VARIABLES, "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(name, raising=False)
    assert thread_share(world()) == threads


@pytest.mark.parametrize(
    ("listing", "files", "threads"),
    [
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("4:cpuacct,cpu:/a/b", {"cpu/a/cpu.cfs_quota_us": "125000"}, 2),
        # A container sees its own group as the root.
        ("4:cpu,cpuacct:/docker/1f", {"cpu/cpu.cfs_quota_us": "200000"}, 4),
        ("4:cpu:/a/b", {}, 8),
    ],
)
def test_blas_keeps_to_a_quota_of_cpu_time(listing, files, threads, monkeypatch, tmp_path):
    for group in ("cpu", "cpu/a", "cpu/a/b"):
        files = {f"{group}/cpu.cfs_quota_us": "-1", f"{group}/cpu.cfs_period_us": "50000"} | files
    for name, text in (files | {"listing": listing}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_GROUPS", tmp_path / "listing")
    monkeypatch.setattr(resources, "_own_cores", lambda: set("01234567"))
    for name in (*resources._THREAD_VARIABLES, "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(name, raising=False)
    assert thread_share(None) == threads


LOOP = """
import os, resource, shutil, sys
from pathlib import Path
from hpcfermi.support.compiling import compiled

def double(x):
    return 2 * x

def attempt():
    function = compiled(double)
    hits = function.__wrapped__.stats.cache_hits
    print(function(21), len(hits), len(list(Path().rglob("*.nbc"))))

Path("__pycache__").touch()
attempt()
Path("__pycache__").unlink()
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (10, limits[1]))
attempt()
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
attempt()
attempt()
os.truncate(next(Path().rglob("*.nbi")), 30)
attempt()
attempt()
attempt()
"""


def test_loops_compile_with_no_place_for_a_cache_a_full_quota_or_a_damaged_cache(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "loop.py").write_text(LOOP)
    homeless = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": ""}
    assert execute([sys.executable, "loop.py"], **homeless).stdout.splitlines() == [
        *["42 0 0"] * 2,
        *["42 0 1", "42 1 1"],
        *["42 0 1", "42 0 1", "42 1 1"],
    ]


INLINING = {
    "__init__": "",
    "deep": "FACTOR = 2",
    "middle": "from numba.extending import register_jitable\nfrom loops import deep\n"
    "@register_jitable\ndef scaled(x):\n    return deep.FACTOR * x",
    "top": "from hpcfermi.support.compiling import compiled\nfrom loops.middle import scaled\n"
    "@compiled\ndef loop(x):\n    return scaled(x)\n"
    "print(loop(21), len(loop.__wrapped__.stats.cache_hits))",
}


def test_the_cache_sees_a_change_in_what_a_loop_inlines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (package := tmp_path / "loops").mkdir()
    for name, text in INLINING.items():
        (package / f"{name}.py").write_text(text)
    command = [sys.executable, "-c", "import loops.top"]
    assert [execute(command).stdout for _ in range(2)] == ["42 0\n", "42 1\n"]
    (package / "deep.py").write_text("FACTOR = 10")
    assert execute(command).stdout == "210 0\n"


def test_no_loop_asks_numba_for_its_own_cache():
    users = [p.name for p in (ROOT / "hpcfermi").rglob("*.py") if b"import numba" in p.read_bytes()]
    assert users == ["compiling.py"]
