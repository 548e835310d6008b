#!/bin/bash
# One chain on many ranks, which share its slices or its rows. Requeues itself until the run is done.
# Usage: sbatch jobs/distributed.sbatch [JOB [DIR]]
#SBATCH --job-name=distributed
#SBATCH --nodes=2
#SBATCH --ntasks=64
#SBATCH --cpus-per-task=1
#SBATCH --hint=nomultithread
#SBATCH --mem-per-cpu=2000M
#SBATCH --time=24:00:00
# The warning must leave time for two sweeps and a checkpoint. In a short job it is ignored.
#SBATCH --signal=B:USR1@1800
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log
set -eo pipefail
# Until the run starts, SLURM's warning has nothing to stop, and must not end this shell.
trap : USR1

# Load your cluster's modules here. With srun, write for example launcher=(srun --mpi=pmix).
launcher=(mpirun)
hpcfermi=(hpcfermi)
job=${1:-jobs/paper.toml}
directory=${2:-runs/distributed}
settings=(--set run.chains=1 --set "run.ranks_per_chain=$SLURM_NTASKS")
export PETSC_OPTIONS=${PETSC_OPTIONS-}

source jobs/requeue.sh

run_and_requeue "${launcher[@]}" -n "$SLURM_NTASKS" \
    "${hpcfermi[@]}" run "$job" --output "$directory" "${settings[@]}"
