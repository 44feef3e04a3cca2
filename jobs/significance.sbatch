#!/usr/bin/env bash
#SBATCH --job-name=s2dw-significance
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --time=02:00:00
# Tests a map against simulations. If it reaches its time limit, it requeues itself and continues.
# Usage: jobs/submit --ntasks=64 jobs/significance.sbatch MAP --report REPORT.json [FLAGS]
. "${S2DW_JOBS:?submit this with jobs/submit}/common.sh"

on_all_ranks s2dw-mpi significance --resume --threads "$threads" "$@"
