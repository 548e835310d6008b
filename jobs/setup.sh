#!/usr/bin/env bash
# Installs the MPI stack of Debian 12 or 13 and builds .venv on it. Does nothing when up to date.
# Arguments are further Debian packages to install.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

packages=(
    ca-certificates libopenblas0-pthread openmpi-bin python3-h5py python3-h5py-mpi python3-mpi4py
    python3-numpy python3-petsc4py-complex python3-scipy python3-slepc4py-complex python3-venv
)
# Debian's PETSc, SLEPc and h5py are compiled for this interpreter and its NumPy.
python=/usr/bin/python3

if ! command -v apt-get >/dev/null; then
    echo "setup.sh needs Debian 12 or 13; docs/install.md covers other systems." >&2
    exit 1
fi

missing=()
for package in "${packages[@]}" "$@"; do
    state=$(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null || true)
    [[ $state == installed ]] || missing+=("$package")
done
if ((${#missing[@]})); then
    echo "Installing ${missing[*]}" >&2
    as_root=()
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --yes --no-install-recommends "${missing[@]}" >&2
fi

stamp=$({ pwd -P; cat pyproject.toml jobs/setup.sh; dpkg-query --show "${packages[@]}"; } | sha256sum)
[[ $(cat .venv/stamp 2>/dev/null) != "$stamp" ]] || exit 0

echo "Building .venv" >&2
"$python" -m venv --clear --system-site-packages .venv
site=$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')

# pip must fit everything else around Debian's builds of these three.
"$python" -I - >.venv/constraints.txt <<'PYTHON'
import mpi4py, numpy, scipy
for module in (mpi4py, numpy, scipy):
    print(f"{module.__name__}=={module.__version__}")
PYTHON
.venv/bin/python -m pip install --quiet --prefer-binary --constraint .venv/constraints.txt \
    --editable '.[test]' >&2
# pip does not recognize Debian's h5py, and has just hidden it behind a serial wheel.
.venv/bin/python -m pip uninstall --quiet --yes h5py >&2

{
    dpkg-query --show --showformat='${db:Status-Status} ${Package}\n' \
        'python3-petsc4py-complex?*' 'python3-slepc4py-complex?*' |
        sed -n 's/^installed //p' | xargs dpkg --listfiles |
        sed -En 's#/(petsc|slepc)4py/__init__\.py$##p'
    # Without this, Debian's h5py loads its serial build under any launcher it does not know.
    echo 'import os; os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")'
} >"$site/debian-mpi-stack.pth"

.venv/bin/python - <<'PYTHON'
import h5py, numpy
from petsc4py import PETSc
from slepc4py import SLEPc
assert h5py.get_config().mpi, "h5py is not the parallel build"
assert PETSc.ScalarType is numpy.complex128, "PETSc is not the complex build"
PYTHON
echo "$stamp" >.venv/stamp
