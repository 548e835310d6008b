#!/usr/bin/env bash
# Takes the unitary gas at βμ = 0 to the continuum. Arguments go to `hpcfermi scan`.
exec "$(dirname "${BASH_SOURCE[0]}")/launch.sh" \
    scan jobs/unitary.toml --vary fermions.sites=7,9,11,13 --output runs/unitary \
    --set run.chains=2 --set run.audit=false "$@"
