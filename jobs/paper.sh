#!/usr/bin/env bash
# Runs App. B of the paper. Arguments go to `hpcfermi run`.
exec "$(dirname "${BASH_SOURCE[0]}")/launch.sh" \
    run jobs/paper.toml --output runs/paper --set run.audit=whole "$@"
