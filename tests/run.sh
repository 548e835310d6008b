#!/usr/bin/env bash
# Sets everything up and runs the tests. With arguments, it is plain pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
jobs/setup.sh
pytest=(.venv/bin/python -m pytest)
(($# == 0)) || exec "${pytest[@]}" "$@"

# The ranks of a job wait for each other, and crawl if another test has one of their cores.
"${pytest[@]}" -m "not ranks" --numprocesses auto --maxprocesses 4 --dist worksteal
"${pytest[@]}" -m ranks
