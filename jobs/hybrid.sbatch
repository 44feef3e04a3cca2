#!/usr/bin/env bash
#SBATCH --job-name=s2dw-hybrid
#SBATCH --cpus-per-task=2
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --time=00:30:00
# One analysis with threads in each rank, which needs fewer messages and less memory a core.
# Usage: jobs/submit --ntasks=16 --cpus-per-task=4 jobs/hybrid.sbatch INPUT OUTPUT.h5 [FLAGS]
. "${S2DW_JOBS:?submit this with jobs/submit}/common.sh"

on_all_ranks s2dw-mpi analysis --resume --threads "$threads" "$@"
