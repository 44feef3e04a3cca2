#!/usr/bin/env bash
#SBATCH --job-name=s2dw-array
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --time=00:30:00
# Line I of the list of maps, NAME, becomes FOLDER/I_NAME.h5. Finished maps are passed over.
# With S2DW_LINES_PER_TASK=10, task 1 takes lines 1 to 10, and so on, for lists beyond MaxArraySize.
# Usage: jobs/submit --array=1-COUNT jobs/array.sbatch LIST FOLDER [FLAGS]
. "${S2DW_JOBS:?submit this with jobs/submit}/common.sh"

list=$1 folder=$2 per_task=${S2DW_LINES_PER_TASK:-1}
shift 2
task=${SLURM_ARRAY_TASK_ID:?pass --array=1-COUNT to jobs/submit}
first=$(((task - 1) * per_task + 1))
lines=$(sed -n '$=' "$list")
[ "$first" -ge 1 ] && [ "$first" -le "${lines:-0}" ] || { echo "$list has no map on line $first" >&2; exit 1; }
mkdir -p -- "$folder"
status=0
for ((line = first; line < first + per_task && line <= lines; line++)); do
    input=$(sed -n "${line}{s/\r$//;p}" "$list")
    output=$folder/${line}_${input##*/}.h5
    if [ -z "$input" ]; then
        echo "$list has no map on line $line" >&2
        status=1
    elif [ ! -e "$output" ]; then
        on_all_ranks s2dw-mpi analysis --resume --threads "$threads" "$@" -- "$input" "$output" || status=1
    fi
done
exit $status
