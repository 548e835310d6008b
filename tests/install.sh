#!/usr/bin/env bash
# Installs the last commit as a wheel and through git, into clean environments with PyPI packages
# alone, and tests both against this checkout's .venv. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
jobs/setup.sh git
exec .venv/bin/python -m pytest --verbose tests/outside/installed.py "$@"
