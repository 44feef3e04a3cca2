#!/usr/bin/env bash
#SBATCH --job-name=s2dw-analysis
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --time=00:30:00
# One analysis. If it reaches its time limit, it requeues itself and continues.
# Usage: jobs/submit --ntasks=64 jobs/analysis.sbatch INPUT OUTPUT.h5 [FLAGS]
. "${S2DW_JOBS:?submit this with jobs/submit}/common.sh"

on_all_ranks s2dw-mpi analysis --resume "$@"
