#!/usr/bin/env bash
#SBATCH --job-name=s2dw-ilc
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --time=00:30:00
# Combines frequency channels. If it reaches its time limit, it requeues itself and continues.
# Until it ends, its finished steps lie in the folder OUTPUT.fits.steps.
# Usage: jobs/submit --ntasks=64 jobs/ilc.sbatch INPUT ... OUTPUT.fits [FLAGS]
. "${S2DW_JOBS:?submit this with jobs/submit}/common.sh"

on_all_ranks s2dw-mpi ilc --resume --threads "$threads" "$@"
