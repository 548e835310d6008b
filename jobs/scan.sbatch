#!/bin/bash
# An array with a task for each point of a scan that `hpcfermi scan --prepare` has written.
# With a stride, a task also runs every so many points after its own, which takes a smaller array.
# Each task requeues itself until its runs are done.
# Usage: sbatch --array=0-LAST jobs/scan.sbatch [DIR [STRIDE]]
#SBATCH --job-name=scan
#SBATCH --array=0-3
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --hint=nomultithread
#SBATCH --mem-per-cpu=2000M
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%A_%a.log
set -eo pipefail
# Until the run starts, SLURM's warning has nothing to stop, and must not end this shell.
trap : USR1

# Load your cluster's modules here. With srun, write for example launcher=(srun --mpi=pmix).
launcher=(mpirun)
hpcfermi=(hpcfermi)
directory=${1:-runs/scan}
stride=${2-}
settings=()
export PETSC_OPTIONS=${PETSC_OPTIONS-}

source jobs/requeue.sh

run_and_requeue "${launcher[@]}" -n "$SLURM_NTASKS" \
    "${hpcfermi[@]}" scan "$directory" --index "$SLURM_ARRAY_TASK_ID" \
    ${stride:+--stride "$stride"} "${settings[@]}"
