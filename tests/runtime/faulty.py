"""The command line with one fault put in: `faulty.py FAULT ARGUMENTS...`."""

import itertools
import os
import resource
import signal
import sys

import h5py
from mpi4py import MPI

from hpcfermi.cli.main import main
from hpcfermi.engines.dense.engine import DenseEngine
from hpcfermi.engines.petsc.layout import Layout
from hpcfermi.fields.determinants import Determinants
from hpcfermi.runtime.chain_group import ChainGroup
from hpcfermi.spectra.reduced import ReducedSolver

fault, sweep, closed = sys.argv.pop(1), ChainGroup.sweep, DenseEngine.closed
create_dataset, solve, solves = h5py.Group.create_dataset, ReducedSolver.solve, itertools.count()


def faulty_sweep(group):
    if group.chains[0].tuning.sweep == 9:
        if fault == "everywhere" or (fault == "exception" and MPI.COMM_WORLD.rank > 0):
            raise ZeroDivisionError("an injected fault")
        if fault == "quota":
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        if fault == "signal" and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
            os.kill(os.getpid(), int(os.environ["FAULT_SIGNAL"]))
    return sweep(group)


def starved_create(group, name, *arguments):
    """The last rank alone runs out of quota, in the middle of a file that all are writing."""
    if name == "field" and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
    return create_dataset(group, name, *arguments)


def signalled_solve(solver, right):
    if next(solves) == 10:
        os.kill(os.getpid(), signal.SIGTERM)
    return solve(solver, right)


def scaled_by_petsc(layout, matrix, scales):
    """PETSc's own scaling of the rows, which is wrong on a grid of several columns."""
    vector = matrix.createVecLeft()
    vector.array[:] = scales
    matrix.diagonalScale(vector)
    return matrix


def wrong_sign(engine, loops):
    right = closed(engine, loops)
    return Determinants(right.up + 3.141592653589793j, right.down)


ChainGroup.sweep = faulty_sweep
if fault == "mid-file":
    h5py.Group.create_dataset = starved_create
if fault == "audit-signal":
    ReducedSolver.solve = signalled_solve
if fault == "sign":
    DenseEngine.closed = wrong_sign
if fault == "scaling":
    Layout.scale_rows = scaled_by_petsc
if fault == "no-petsc":
    sys.modules["petsc4py"] = None
main()
