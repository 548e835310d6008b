"""The command line with one fault put in: `faulty.py FAULT ARGUMENTS...`."""

import os
import resource
import sys

from mpi4py import MPI

from hpcfermi.cli.main import main
from hpcfermi.engines.engine import Determinants, Engine
from hpcfermi.runtime.team import Team

fault, sweep, closed = sys.argv.pop(1), Team.sweep, Engine.closed


def faulty_sweep(team):
    if team.chains[0].tuning.sweep == 9:
        if fault == "everywhere" or (fault == "exception" and MPI.COMM_WORLD.rank > 0):
            raise ZeroDivisionError("an injected fault")
        if fault == "quota":
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        if fault == "signal" and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
            os.kill(os.getpid(), int(os.environ["FAULT_SIGNAL"]))
    return sweep(team)


def wrong_sign(engine, loops):
    right = closed(engine, loops)
    return Determinants(right.up + 3.141592653589793j, right.down)


Team.sweep = faulty_sweep
if fault == "sign":
    Engine.closed = wrong_sign
if fault == "no-petsc":
    sys.modules["petsc4py"] = None
main()
