#!/usr/bin/env bash
#SBATCH --job-name=s2dw-strings
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --time=04:00:00
# Trains a string model, unless it exists, and searches a sky.
# Usage: jobs/submit --ntasks=64 jobs/strings.sbatch SKY.fits MODEL.h5 REPORT.json -B 512 [FLAGS OF train]
. "${S2DW_JOBS:?submit this with jobs/submit}/common.sh"

sky=$1 model=$2 report=$3
shift 3
[ -e "$model" ] || on_all_ranks s2dw-mpi strings train --resume --threads "$threads" "$@" -- "$model"
on_all_ranks s2dw-mpi strings detect --threads "$threads" --model="$model" --report="$report" -- "$sky"
