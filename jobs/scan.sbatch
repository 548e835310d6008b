#!/bin/bash
# An array with a task for each point of a scan that `hpcfermi scan --prepare` has written.
# Each task requeues itself until its run is done.
# Usage: sbatch --array=0-LAST jobs/scan.sbatch [DIR]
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

# Load your cluster's modules here. With srun, write for example launcher=(srun --mpi=pmix).
launcher=(mpirun)
hpcfermi=(hpcfermi)
directory=${1:-runs/scan}
settings=()

source jobs/requeue.sh

run_and_requeue "${launcher[@]}" -n "$SLURM_NTASKS" \
    "${hpcfermi[@]}" scan "$directory" --index "$SLURM_ARRAY_TASK_ID" "${settings[@]}"
