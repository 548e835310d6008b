#!/bin/bash
# The spectra of a run's stored fields, into DIR/spectra.h5. Groups of ranks share the fields.
# Requeues itself until all are done.
# Usage: sbatch jobs/spectra.sbatch [DIR [COUNT]]
#SBATCH --job-name=spectra
#SBATCH --nodes=1
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --hint=nomultithread
#SBATCH --mem-per-cpu=2000M
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log
set -eo pipefail
# Until the command starts, SLURM's warning has nothing to stop, and must not end this shell.
trap : USR1

# Load your cluster's modules here. With srun, write for example launcher=(srun --mpi=pmix).
launcher=(mpirun)
hpcfermi=(hpcfermi)
directory=${1:-runs/paper}
count=${2:-12}
settings=()
export PETSC_OPTIONS=${PETSC_OPTIONS-}

source jobs/requeue.sh

run_and_requeue "${launcher[@]}" -n "$SLURM_NTASKS" \
    "${hpcfermi[@]}" spectrum "$directory" --count "$count" "${settings[@]}"
