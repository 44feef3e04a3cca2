# Sourced by every job script.
set -euo pipefail
. "$S2DW_JOBS/site.sh"
load_environment
threads=${SLURM_CPUS_PER_TASK:-1}

# Since SLURM 22.05, srun does not inherit --cpus-per-task from sbatch.
on_all_ranks() {
    srun --mpi="$S2DW_SRUN_MPI" --cpus-per-task="$threads" --kill-on-bad-exit "$@"
}

sweep() {
    S2DW_LAUNCHER="srun --mpi=$S2DW_SRUN_MPI --ntasks={ranks} --cpus-per-task={threads}" \
        python "$S2DW_JOBS/../benchmarks/scaling.py" --cores "$SLURM_NTASKS" "$@"
}
