#!/usr/bin/env bash
# Runs the study of docs/findings.md, or continues it.
# Usage: analysis/study/run.sh [QUESTION[/SERIES]...]
# analysis/study/liquid_plan.py has the questions on a thin shell and their series, and plan.py
# those in small boxes: a to f, and "line" for the 1D gas.
# Without any, it runs them all, and then writes analysis/results and docs/figures/study-*.png.
# RUNS names the output directory, and WORKERS the number of cores to use, by default all.
set -euo pipefail

root=$(cd "$(dirname "$0")/../.." && pwd)
runs=${RUNS:-runs/study}
# With more threads, the CPU times would include their waiting.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONPATH=$root

"$root/.venv/bin/python" -m analysis.study.run "$runs" "${WORKERS:-$(env -u OMP_NUM_THREADS nproc)}" "$@"
if (($# == 0)); then
    "$root/.venv/bin/python" -m analysis.study.condense "$runs"
    "$root/.venv/bin/python" -m analysis.study.draw
fi
