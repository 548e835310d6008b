"""Loading PETSc and SLEPc, and refusing a build that cannot do the work."""

import contextlib
import functools
import importlib
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcfermi.engines.petsc.grid import Grid
from hpcfermi.support.errors import InputError

HOW_TO_INSTALL = (
    "on Debian run jobs/setup.sh; with conda-forge install petsc4py slepc4py 'petsc=*=complex_*' "
    "'slepc=*=complex_*'; with Spack, py-slepc4py ^petsc+complex+mumps+scalapack"
)
SOLVERS = ("scalapack", "mumps")
GRID_HEIGHT = "mat_scalapack_grid_height"
TILE_SIDE = "mat_scalapack_block_sizes"


class MissingLibraryError(InputError):
    """PETSc or SLEPc is not installed in a usable form."""


class UnusableLibraryError(MissingLibraryError):
    """PETSc is installed, but built in a way that cannot do the work."""


def _import(package: str, module: str) -> Any:
    try:
        return importlib.import_module(f"{package}.{module}")
    except ImportError as error:
        raise MissingLibraryError(
            f"this needs {package}, which cannot be imported ({error}): {HOW_TO_INSTALL}"
        ) from None


def check_scalars(scalar_type: type) -> None:
    """Refuse a PETSc that would drop the imaginary parts, or half of the digits."""
    if np.dtype(scalar_type) != np.complex128:
        raise UnusableLibraryError(
            f"PETSc is built for {np.dtype(scalar_type)} scalars, but the fermion matrix needs "
            f"complex128: {HOW_TO_INSTALL}"
        )


@functools.cache
def petsc() -> Any:
    """The PETSc module. The first call is collective over all ranks, and reads PETSC_OPTIONS."""
    # MPI must be started by mpi4py, so that PETSc does not end it.
    importlib.import_module("mpi4py.MPI")
    # PETSc would take over the signals, and report a stop request or a closed pipe as a crash.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    module = _import("petsc4py", "PETSc")
    check_scalars(module.ScalarType)
    if not module.Sys.hasExternalPackage("scalapack"):
        raise UnusableLibraryError(f"PETSc is built without ScaLAPACK: {HOW_TO_INSTALL}")
    return module


@functools.cache
def slepc() -> Any:
    """The SLEPc module. The first call is collective over all ranks."""
    petsc()
    return _import("slepc4py", "SLEPc")


def solver() -> str:
    """The LU package that PETSc's options ask for."""
    name = petsc().Options().getString("pc_factor_mat_solver_type", SOLVERS[0])
    usable = [known for known in SOLVERS if petsc().Sys.hasExternalPackage(known)]
    if name not in usable:
        raise InputError(
            f"-pc_factor_mat_solver_type: {name} gives no parallel determinant here; "
            f"use {' or '.join(usable)}"
        )
    return name


def grid(ranks: int) -> Grid:
    """The distribution that PETSc's options ask for on so many ranks, if ScaLAPACK can use it."""
    options = petsc().Options()
    tiles = options.getString(TILE_SIDE, str(Grid.tile))
    if not (tile := re.fullmatch(r"([1-9]\d*)(,\1)?", tiles)):
        raise InputError(
            f"-mat_scalapack_block_sizes {tiles}: ScaLAPACK's LU needs square blocks; "
            "give one whole number from 1 up"
        )
    if not options.hasName(GRID_HEIGHT):
        return Grid(ranks, int(tile[1]))
    height = options.getString(GRID_HEIGHT, "")
    if not re.fullmatch(r"[1-9]\d*", height) or ranks % int(height):
        raise InputError(
            f"-mat_scalapack_grid_height {height}: give a whole number that divides the "
            f"{ranks} rank(s) which share a matrix"
        )
    return Grid(ranks, int(tile[1]), int(height))


@contextlib.contextmanager
def option_in_force(name: str, value: int) -> Iterator[None]:
    """Set an option for the matrices made in the block. PETSc takes a grid from options alone."""
    options = petsc().Options()
    before = options.getString(name) if options.hasName(name) else None
    options.setValue(name, value)
    try:
        yield
    finally:
        if before is None:
            options.delValue(name)
        else:
            options.setValue(name, before)


def in_words(error: Exception) -> str:
    """The cause in an error of PETSc, without the list of its functions that passed it on."""
    lines = [re.sub(r"^\[\d+\] ", "", line).strip() for line in str(error).splitlines()]
    causes = [line for line in lines[1:] if not re.match(r"\w+\(\) (at|line) ", line)]
    return ": ".join(causes) or lines[0]
