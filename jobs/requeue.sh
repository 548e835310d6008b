# shellcheck shell=bash
# Runs a command, passes SLURM's warning on to it, and requeues the job if the command stopped at a
# checkpoint (status 75). A job that failed or was cancelled is not requeued.
run_and_requeue() {
    local child status interrupted=1 cancelled=0
    # Bash handles no signal while a command runs in the foreground.
    "$@" &
    child=$!
    trap 'interrupted=1; kill -USR1 "$child" 2>/dev/null || true' USR1
    trap 'interrupted=1; cancelled=1' TERM
    # A signal ends `wait`, but not the command.
    while ((interrupted)); do
        interrupted=0 status=0
        wait "$child" || status=$?
    done
    if ((status == 75 && !cancelled)); then
        # One task of an array has the id of the whole array, so name the task by its index.
        local id=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
        echo "requeueing job $id" >&2
        scontrol requeue "$id" || echo "SLURM refused; submit this script again to continue" >&2
    fi
    return "$status"
}
