#!/usr/bin/env bash
# Solves the unitary gas at βμ = 0, to 2%. Arguments go to `hpcfermi solve`.
exec "$(dirname "${BASH_SOURCE[0]}")/launch.sh" solve jobs/unitary-gas.toml --output runs/unitary-gas "$@"
