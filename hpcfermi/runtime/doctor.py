"""Checks of the installation, each with its cure."""

import re
import shutil
import subprocess
from dataclasses import dataclass
from typing import Any

import h5py
import threadpoolctl

from hpcfermi.engines.petsc.library import (
    SOLVERS,
    MissingLibraryError,
    UnusableLibraryError,
    petsc,
    slepc,
)
from hpcfermi.engines.petsc.trial import layout_problem, lu_problem
from hpcfermi.machine.resources import flop_rate, thread_share

_FAST_BLAS = {"openblas", "mkl", "blis", "flexiblas"}


@dataclass(frozen=True)
class Finding:
    """`status` is ok, limited (a feature is missing or slow) or broken."""

    subject: str
    status: str
    found: str
    cure: str = ""


def examine(comm: Any) -> list[Finding]:
    """Every check. Collective."""
    return [*_mpi(comm), _hdf5(), *_petsc(comm), *_blas(comm)]


def _mpi(comm: Any) -> list[Finding]:
    """The MPI library, and whether the launcher on the PATH belongs to it."""
    from mpi4py import MPI

    library = " ".join(re.split(r"[,\n]", MPI.Get_library_version())[0].split())
    findings = [Finding("MPI", "ok", f"{library}, {comm.size} rank(s)")]
    launcher = shutil.which("mpirun") or shutil.which("mpiexec")
    if launcher is None:
        cure = "install your MPI library's launcher, activate its environment, or use srun"
        return [*findings, Finding("launcher", "limited", "no mpirun on the PATH", cure)]
    version = subprocess.run([launcher, "--version"], capture_output=True, text=True).stdout
    if bool(re.search("Open ?MPI|OpenRTE", version)) != ("Open MPI" in library):
        cure = f"put the mpirun of {library} first on the PATH"
        return [*findings, Finding("launcher", "limited", f"{launcher} is of another MPI", cure)]
    return [*findings, Finding("launcher", "ok", launcher)]


def _hdf5() -> Finding:
    """Whether h5py can write from all ranks."""
    found = f"h5py {h5py.__version__}, HDF5 {h5py.version.hdf5_version}"
    if h5py.get_config().mpi:
        return Finding("HDF5", "ok", f"{found}, parallel")
    cure = (
        "runs work, with the first rank writing for all; for parallel HDF5 remove pip's h5py and "
        "install python3-h5py-mpi (Debian), 'h5py=*=mpi_*' (conda-forge) or py-h5py+mpi (Spack)"
    )
    return Finding("HDF5", "limited", f"{found}, serial", cure)


def _petsc(comm: Any) -> list[Finding]:
    """Whether PETSc and SLEPc load, and then whether their determinants are right."""
    findings: list[Finding] = []
    for subject, load in (("PETSc", petsc), ("SLEPc", slepc)):
        try:
            version = ".".join(map(str, load().Sys.getVersion()))
        except MissingLibraryError as error:
            status = "broken" if isinstance(error, UnusableLibraryError) else "limited"
            found, _, cure = str(error).rpartition(": ")
            return [*findings, Finding(subject, status, found, cure)]
        findings.append(Finding(subject, "ok", f"{version}, complex scalars"))
    findings.append(_parallel_lu(comm))
    return [*findings, _layouts(comm)] if findings[-1].status == "ok" else findings


def _parallel_lu(comm: Any) -> Finding:
    """The determinant of a random matrix on all ranks, against LAPACK's."""
    solvers = ", ".join(name for name in SOLVERS if petsc().Sys.hasExternalPackage(name))
    if problem := lu_problem(comm):
        cure = (
            "check PETSc's options; if it fails with none, rebuild PETSc and ScaLAPACK against "
            "the BLAS and the MPI in use"
        )
        return Finding("parallel LU", "broken", problem, cure)
    return Finding("parallel LU", "ok", f"{solvers}; a test determinant agrees with LAPACK")


def _layouts(comm: Any) -> Finding:
    """The determinants of a small job in teams of every size, against those of one rank."""
    sizes = [size for size in range(2, comm.size + 1) if comm.size % size == 0] or [1]
    for size in sizes:
        if problem := next(filter(None, comm.allgather(layout_problem(comm, size))), None):
            cure = 'set run.engine = "local", or try another PETSc; and please report this'
            return Finding("layouts", "broken", problem, cure)
    teams = ", ".join(map(str, sizes))
    return Finding("layouts", "ok", f"a test job is right with {teams} rank(s) to a matrix")


def _blas(comm: Any) -> list[Finding]:
    """Which BLAS is loaded, its speed, and this rank's threads."""
    pools = [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
    names = sorted({f"{pool['internal_api']} {pool['version']}" for pool in pools})
    found = f"{', '.join(names) or 'unknown'}, {flop_rate() / 1e9:.0f} Gflop/s a core"
    threads = Finding("threads", "ok", f"{thread_share(comm)} for this rank's BLAS")
    if any(pool["internal_api"] in _FAST_BLAS for pool in pools):
        return [Finding("BLAS", "ok", found), threads]
    cure = "install OpenBLAS (Debian: libopenblas0-pthread), and set OMP_NUM_THREADS yourself"
    return [Finding("BLAS", "limited", found, cure), threads]
