# shellcheck shell=bash
# Runs a command, passes SLURM's warning on to it, and requeues the job if the command stopped at a
# checkpoint (status 75). A job that failed or was cancelled is not requeued.
run_and_requeue() {
    local child status interrupted=1 cancelled=0 id=$SLURM_JOB_ID
    # One task of an array has the id of the whole array, and needs its index. In any other job
    # the array's variables may be those of the task that submitted it.
    [[ ${SLURM_ARRAY_JOB_ID-} != "$id" ]] || id+=_$SLURM_ARRAY_TASK_ID
    # Bash handles no signal while a command runs in the foreground.
    "$@" &
    child=$!
    trap 'interrupted=1; warning_is_early "$id" || pass_warning_on "$child" || true' USR1
    trap 'interrupted=1; cancelled=1' TERM
    # A signal ends `wait`, but not the command.
    while ((interrupted)); do
        interrupted=0 status=0
        wait "$child" || status=$?
    done
    if ((status == 75 && !cancelled)); then
        echo "requeueing job $id" >&2
        scontrol requeue "$id" || echo "SLURM refused; submit this script again to continue" >&2
    fi
    return "$status"
}

# If the lead of --signal is nearly as long as --time, the warning comes at the start of every
# launch. True for such a warning, once; the run then stops in time by its own clock.
warning_is_early() {
    local clock='^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$' part left lead
    ((!${ignored_warning-0})) || return 1
    [[ $(timeout 10 squeue --noheader --format=%L --jobs="$1") =~ $clock ]] || return 1
    part=("${BASH_REMATCH[@]/#/10#0}")
    left=$((((part[2] * 24 + part[4]) * 60 + part[5]) * 60 + part[6]))
    # In the second half of its time, a job has done enough to be worth requeueing.
    ((left > SECONDS)) || return 1
    # SLURM may warn a minute early. A lead given to sbatch itself cannot be read here, but shows
    # when a job that was already requeued is warned again at once.
    lead=$(sed -n 's/^#SBATCH\s\+--signal=.*@\([0-9]*\).*/\1/p' "$0" | tail -n 1)
    ((left <= ${lead:-0} + 90 || (${SLURM_RESTART_COUNT:-0} > 0 && SECONDS <= 90))) || return 1
    ignored_warning=1
    echo "SLURM's warning came with $left s left, too early to stop for; the run goes on" >&2
}

# Sends SIGUSR1 to the first processes, from this one down, that are ready for it. It would kill a
# launcher that is a shell script around the real one, as Intel's mpirun is.
pass_warning_on() {
    local mask status ready=0 passed=0
    # A process is ready if it catches or blocks the signal.
    for mask in $(sed -n 's/^Sig\(Cgt\|Blk\):\s*//p' "/proc/$1/status" 2>/dev/null); do
        ready=$((ready | (16#${mask: -8} >> ($(kill -l USR1) - 1) & 1)))
    done
    # A shell also catches a signal merely to clean up before it dies.
    if ((!ready)) || [[ $(readlink "/proc/$1/exe") =~ /(ba|da|k|z|t?c)?sh$ ]]; then
        for status in $(grep -ls "^PPid:\s*$1$" /proc/[0-9]*/status); do
            if pass_warning_on "${status//[^0-9]/}"; then passed=1; fi
        done
    fi
    ((passed)) || { ((ready)) && kill -USR1 "$1" 2>/dev/null; }
}
