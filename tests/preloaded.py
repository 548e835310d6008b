"""Runs Python programs in forks of one process, which has imported the large libraries already.

Those imports take most of a short launch. A fork is still a process of its own: it imports
hpcfermi, starts MPI, and exits as the program would. Each line of standard input describes one
program in JSON, and is answered by a line with its exit status.
"""

import gc
import importlib
import json
import os
import runpy
import signal
import sys
from pathlib import Path

import numba

LIBRARIES = ("click", "h5py", "psutil", "pydantic.main", "pyerrors", "rich.progress", "scipy.stats")


def become(command, directory, environment, stdout, stderr, timeout):
    os.chdir(directory)
    os.environ.clear()
    os.environ.update(environment)
    streams = ((os.devnull, os.O_RDONLY), (stdout, os.O_WRONLY), (stderr, os.O_WRONLY))
    for number, (path, mode) in enumerate(streams):
        os.dup2(os.open(path, mode), number)
    signal.alarm(timeout)
    sys.argv, sys.path[0] = command, str(Path(command[0]).parent)
    runpy.run_path(command[0], run_name="__main__")
    sys.exit()


if __name__ == "__main__":
    for library in LIBRARIES:
        importlib.import_module(library)
    # The first compiled function that is called makes numba load the rest of itself.
    numba.njit(lambda: None)()
    # Otherwise each fork would copy the libraries' memory just to look for garbage in it.
    gc.freeze()
    for line in sys.stdin:
        if not (child := os.fork()):
            become(**json.loads(line))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
