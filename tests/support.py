"""What the tests share: reference cases, small jobs, and real launches of the command."""

import atexit
import functools
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from hpcfermi.engines.dense.greens import particle_greens
from hpcfermi.fields.determinants import Determinants
from hpcfermi.model.cautions import cautions as job_cautions
from hpcfermi.planning.loading import load_job
from hpcfermi.storage.reader import StoredRun

ROOT = Path(__file__).parent.parent
COMMAND = str(Path(sys.executable).with_name("hpcfermi"))
# What mpirun adds after an exit status other than 0. Open MPI 5 has no --quiet.
LAUNCHER_NOISE = re.compile(
    r"(?m)^-{74}\n(?:.*\n)*?-{74}\n|^\[\S+\] PMIX ERROR: .*\n|^\[warn\] Epoll .*\n"
)
# The variables that Python and its libraries read as they load, which is before a fork.
READ_AT_START = ("HOME", "LANG", "LC_", "LD_", "MPL", "NUMBA_", "OMP_", "OPENBLAS_", "PYTHON")
TIMEOUT = 600
EXAMPLE_GAS = ROOT / "jobs" / "unitary-gas.toml"
EXAMPLE_GASES = {EXAMPLE_GAS, ROOT / "jobs" / "neutron-matter.toml"}
EXAMPLE_JOBS = sorted({*(ROOT / "jobs").glob("*.toml")} - EXAMPLE_GASES)

# 36 modes on 5 slices, with an 11 × 11 field: a sweep takes milliseconds.
SMALL = {
    "fermions": {"p_fermi": 2.58, "spacing": 0.6, "n_radial": 1, "n_directions": 12},
    "time": {"temperature": 1.0, "slices": 5},
    "field": {"coupling": 0.5},
    "run": {"seed": 1, "chains": 2, "thermalize": 6, "sweeps": 12, "audit": False},
}


# The unitary gas with the coupling of continuous time, at T = 0.27 T_F.
CONTINUOUS_GAS = {
    "fermions": {"geometry": "cartesian", "dim": 3, "mass": 0.5, "p_fermi": 1.0, "mu": 0.3879}
    | {"spacing": 0.7, "sites": 5},
    "time": {"temperature": 0.2681, "slices": 48},
    "field": {"scattering_length": "unitary", "matching": "continuous"},
    "run": {"thermalize": 50, "sweeps": 500},
}


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def large(*values, **options):
    """A case of a parametrized test that runs only with --large."""
    return pytest.param(*values, marks=pytest.mark.large, **options)


def case_name(case):
    return case["name"]


def expected_determinants(case):
    return Determinants(*(complex(case[s]["log_abs"], case[s]["phase"]) for s in ("up", "down")))


def reference_field(shape):
    """The field that the reference values belong to."""
    state, values = 1, []
    for _ in range(int(np.prod(shape))):
        state = (1103515245 * state + 12345) % 2**31
        values.append(1.0 if state >= 2**30 else -1.0)
    return np.reshape(values, shape)


def cautions(job):
    return list(map(str, job_cautions(job)))


def small_job(settings=None):
    return load_job(SMALL, settings)


def rescaled(tables, length, energy):
    job = load_job(tables)
    factors = dict.fromkeys(("fermions.p_fermi", "fermions.spacing", "fermions.cutoff"), 1 / length)
    factors |= dict.fromkeys(("fermions.transverse_spacing", "field.spacing"), 1 / length)
    factors |= dict.fromkeys(
        ("fermions.lattice_spacing", "field.scattering_length", "field.range"), length
    )
    factors |= dict.fromkeys(("fermions.mu", "time.temperature", "field.coupling"), energy)
    factors["fermions.mass"] = 1 / (energy * length**2)
    factors["field.contact_coupling"] = energy * length**job.theory.dim
    return load_job(job, {k: job[k] * f for k, f in factors.items() if job[k] is not None})


def write_job(folder, settings=None, tables=SMALL):
    path = Path(folder) / "job.toml"
    path.write_text(tomli_w.dumps(load_job(tables, settings).tables()))
    return path


@functools.cache
def _scratch():
    return tempfile.TemporaryDirectory(prefix="mpi-", ignore_cleanup_errors=True)


def environment(**extra):
    return os.environ | {
        # Open MPI removes its working directory at the end, under any other launch that shares it.
        "OMPI_MCA_orte_tmpdir_base": tempfile.mkdtemp(dir=_scratch().name),
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        # With more ranks than cores, a rank that spins while it waits starves the others.
        "OMPI_MCA_mpi_yield_when_idle": "1",
        # Shared memory only: Open MPI 5 complains about some machines' networks.
        "OMPI_MCA_btl": "self,vader",
        # Each start would otherwise spend 0.2 s looking for a fast network.
        "OMPI_MCA_pml": "ob1",
        # A rank without a launcher needs no daemon.
        "OMPI_MCA_ess_singleton_isolated": "1",
        **extra,
    }


def launcher(ranks):
    if ranks is None:
        return []
    return ["mpirun", "--oversubscribe", "--bind-to", "none", "-n", str(ranks)]


def execute(command, status=0, timeout=TIMEOUT, **variables):
    result = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        timeout=timeout,
        env=environment(**variables),
    )
    return checked(result, status)


def checked(result, status):
    result.stderr = LAUNCHER_NOISE.sub("", result.stderr)
    assert status is None or result.returncode == status, result.stdout + result.stderr
    return result


@functools.cache
def preloaded(*variables):
    """The process of tests/preloaded.py that started with these values of READ_AT_START."""
    server = subprocess.Popen(
        [sys.executable, ROOT / "tests" / "preloaded.py"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=environment(**dict(variables)),
    )
    atexit.register(server.communicate)
    return server


def forked(command, status=0):
    """Like `execute` for a Python program, but a second faster. See tests/preloaded.py."""
    command, variables = list(map(str, command)), environment()
    server = preloaded(*sorted(v for v in variables.items() if v[0].startswith(READ_AT_START)))
    with tempfile.NamedTemporaryFile("r") as stdout, tempfile.NamedTemporaryFile("r") as stderr:
        request = {"command": command, "directory": str(Path.cwd()), "environment": variables}
        request |= {"stdout": stdout.name, "stderr": stderr.name, "timeout": TIMEOUT}
        print(json.dumps(request), file=server.stdin, flush=True)
        code = int(server.stdout.readline())
        result = subprocess.CompletedProcess(command, code, stdout.read(), stderr.read())
    return checked(result, status)


def hpcfermi(*arguments, ranks=None, status=0, **variables):
    """Run the installed command, under mpirun if `ranks` is given, and check its exit status.

    Without ranks or variables it is `forked`. For a new interpreter, `execute` the COMMAND.
    """
    if ranks is None and not variables:
        return forked([COMMAND, *arguments], status)
    return execute([*launcher(ranks), COMMAND, *arguments], status, **variables)


def hpcfermi_json(*arguments, **options):
    return json.loads(hpcfermi(*arguments, "--json", **options).stdout)


def start(*arguments, ranks=None, **variables):
    """The command in the background, in a session of its own."""
    return subprocess.Popen(
        [*launcher(ranks), COMMAND, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=environment(**variables),
        start_new_session=True,
    )


def python_on_ranks(ranks, module, *arguments, **options):
    """Run a module of the tests as an MPI program that aborts on any exception."""
    command = [*launcher(ranks), sys.executable, "-m", "mpi4py", "-m", module, *arguments]
    return execute(command, PYTHONPATH=str(ROOT), **options)


def measurements(directory):
    """Every stored series but the timings."""
    run = StoredRun(Path(directory))
    series = run.read(run.shapes)
    del series["seconds"]
    return series


def assert_same_run(first, second, tolerance=0.0):
    left, right = measurements(first), measurements(second)
    assert left.keys() == right.keys()
    np.testing.assert_array_equal(left["field_mean"], right["field_mean"])
    for name, values in left.items():
        if name == "arg_r" and tolerance:
            values, right[name] = np.exp(1j * values), np.exp(1j * right[name])
        np.testing.assert_allclose(values, right[name], tolerance, tolerance, err_msg=name)


def with_fault(fault, *arguments, ranks=None, **options):
    """The command line with one of the faults of tests/runtime/faulty.py."""
    program = [sys.executable, ROOT / "tests" / "runtime" / "faulty.py", fault]
    return execute([*launcher(ranks), *program, *arguments], **options)


def snapshot(directory):
    """The content of every file below a directory."""
    return {path: path.read_bytes() for path in Path(directory).rglob("*") if path.is_file()}


def equal_time_greens(engine, field, full_products=None):
    """⟨c_P c†_Q⟩ of each species before the first slice."""
    full_products = full_products or engine.multiply_slices(field)
    return particle_greens(engine, [engine.stabilizer.fold(full).matrix for full in full_products])
