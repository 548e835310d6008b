#!/usr/bin/env bash
# Sets everything up, and runs hpcfermi with these arguments on up to two cores of this machine.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
jobs/setup.sh

# Open MPI counts physical cores.
cores=$(.venv/bin/python -c \
    'import os, psutil; print(min(2, psutil.cpu_count(logical=False) or 1, len(os.sched_getaffinity(0))))')
# On one machine shared memory is enough, and Open MPI 5 complains about some networks.
flags=(--oversubscribe --bind-to none --mca btl "self,vader")
((EUID != 0)) || flags+=(--allow-run-as-root)
exec mpirun "${flags[@]}" -n "$cores" .venv/bin/hpcfermi "$@"
