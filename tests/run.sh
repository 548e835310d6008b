#!/usr/bin/env bash
# Sets everything up and runs the tests. With arguments, it is plain pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
jobs/setup.sh
pytest=(.venv/bin/python -m pytest)
(($# == 0)) || exec "${pytest[@]}" "$@"

# Hundreds of launches would each compile the package where Python may not write bytecode.
.venv/bin/python -m compileall -q hpcfermi
# One worker more than there are cores, since many tests wait for a launch or a disk.
workers=$(($(nproc) + 1))
# Ranks that share a matrix wait for each other, and crawl if another test has one of their cores.
"${pytest[@]}" -m "not ranks" --numprocesses "$workers" --maxprocesses 4 --dist worksteal
"${pytest[@]}" -m ranks
