#!/bin/bash
# The spectra of a run's stored fields, into DIR/spectra.h5. They have no checkpoint: the time
# limit must cover all of them, and a preempted job starts again.
# Usage: sbatch jobs/spectra.sbatch [DIR [COUNT]]
#SBATCH --job-name=spectra
#SBATCH --nodes=1
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --hint=nomultithread
#SBATCH --mem-per-cpu=2000M
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log
set -eo pipefail

# Load your cluster's modules here. With srun, write for example launcher=(srun --mpi=pmix).
launcher=(mpirun)
hpcfermi=(hpcfermi)
directory=${1:-runs/paper}
count=${2:-12}
settings=()
export PETSC_OPTIONS=${PETSC_OPTIONS-}

"${launcher[@]}" -n "$SLURM_NTASKS" \
    "${hpcfermi[@]}" spectrum "$directory" --count "$count" "${settings[@]}"
