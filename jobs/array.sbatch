#!/usr/bin/env bash
#SBATCH --job-name=s2dw-array
#SBATCH --ntasks=1
#SBATCH --time=00:30:00
# Line I of the list of maps, NAME, becomes FOLDER/I_NAME.h5. Finished maps are passed over.
# Usage: jobs/submit --array=1-COUNT jobs/array.sbatch LIST FOLDER [FLAGS]
. "${S2DW_JOBS:?submit this with jobs/submit}/common.sh"

list=$1 folder=$2
shift 2
line=${SLURM_ARRAY_TASK_ID:?pass --array=1-COUNT to jobs/submit}
input=$(sed -n "${line}{s/\r$//;p}" "$list")
[ -n "$input" ] || { echo "$list has no map on line $line" >&2; exit 1; }
output=$folder/${line}_${input##*/}.h5
mkdir -p -- "$folder"
[ -e "$output" ] || on_all_ranks s2dw-mpi analysis --resume --threads "$threads" "$@" -- "$input" "$output"
