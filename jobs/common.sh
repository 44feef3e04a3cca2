# Sourced by every job script.
set -euo pipefail
. "$S2DW_JOBS/site.sh"
load_environment
threads=${SLURM_CPUS_PER_TASK:-1}

# Otherwise srun inherits the --export of sbatch, and drops what was just loaded.
export SLURM_EXPORT_ENV=ALL

# One task of an array has the array's own job id, with which scontrol would requeue every task.
this_job=$SLURM_JOB_ID
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
    this_job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
fi

# SLURM sends USR1 shortly before the time limit. Requeueing ends this run with SIGTERM.
requeue() {
    if [ "${SLURM_RESTART_COUNT:-0}" -ge "${S2DW_MOST_REQUEUES:-10}" ]; then
        echo "the time limit is near, and the job has been requeued too often; give it more time" >&2
    else
        echo "the time limit is near; requeueing to resume" >&2
        scontrol requeue "$this_job" || echo "that was refused; submit the job again" >&2
    fi
}
trap 'requeue; interrupted=1' USR1

# A killed MPICH leaves its shared memory, named after the job, and would fail on finding it again.
# So after a requeue, the first task on each node removes such files of this user's. It spares those
# that another job has mapped, and those so new that another job may be about to map them.
if [ "${SLURM_RESTART_COUNT:-0}" -gt 0 ]; then
    srun --mpi=none bash -c '[ "$SLURM_LOCALID" != 0 ] || for file in /dev/shm/mpich_{shm,vci}_*; do
        [ -O "$file" ] || continue
        [ -z "$(find "$file" -newermt "3 seconds ago")" ] || continue
        grep -qsF "$file" /proc/[0-9]*/maps || rm -f "$file"
    done'
fi

# Runs a command on every rank of the job, and returns its exit status. A job may be requeued just
# after the command has written its outputs. The command then refuses to replace them, and is done.
on_all_ranks() {
    if [ "${SLURM_RESTART_COUNT:-0}" -eq 0 ]; then
        run_step "$@"
        return
    fi
    local errors copy copier output status=0
    errors=$(mktemp)
    exec {copy}> >(tee "$errors" >&2)
    copier=$!
    run_step "$@" 2>&"$copy" || status=$?
    exec {copy}>&-
    wait "$copier" || true
    output=$(sed -n 's/^s2dw-mpi: error: \(.*\) exists; pass --overwrite.*/\1/p' "$errors")
    rm -f "$errors"
    if [ -f "$output" ] && [ "$(date -r "$output" +%s)" -ge "${S2DW_SUBMITTED:?}" ]; then
        echo "$output was written before the job was requeued, so that step is finished" >&2
        return 0
    fi
    return "$status"
}

run_step() {
    # Since SLURM 22.05, srun does not inherit --cpus-per-task from sbatch.
    srun --mpi="$S2DW_SRUN_MPI" --cpus-per-task="$threads" --kill-on-bad-exit "$@" &
    # The shell runs a trap during wait, but not during a command, so srun is in the background.
    # The trap also ends the wait, which then has to be repeated.
    local step=$! status
    while :; do
        interrupted=
        status=0
        wait "$step" || status=$?
        [ -n "$interrupted" ] || return "$status"
    done
}

# Runs the scaling benchmark, which starts a step of its own for each number of ranks and threads.
sweep() {
    S2DW_LAUNCHER="srun --mpi=$S2DW_SRUN_MPI --ntasks={ranks} --cpus-per-task={threads}" \
        python "$S2DW_JOBS/../benchmarks/scaling.py" --cores "${SLURM_NTASKS:-1}" "$@"
}
