#!/bin/bash
# Solves a gas on all ranks. Requeues itself until the accuracy is reached.
# Usage: sbatch jobs/solve.sbatch [GAS [DIR]]
#SBATCH --job-name=solve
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
# Until the run starts, SLURM's warning has nothing to stop, and must not end this shell.
trap : USR1

# Load your cluster's modules here. With srun, write for example launcher=(srun --mpi=pmix).
launcher=(mpirun)
hpcfermi=(hpcfermi)
job=${1:-jobs/unitary-gas.toml}
directory=${2:-runs/unitary-gas}
settings=(--accuracy 0.01)

source jobs/requeue.sh

run_and_requeue "${launcher[@]}" -n "$SLURM_NTASKS" \
    "${hpcfermi[@]}" solve "$job" --output "$directory" "${settings[@]}"
