#!/usr/bin/env bash
#SBATCH --job-name=s2dw-ilc
#SBATCH --time=00:30:00
# Combines frequency channels. It needs no scratch space.
# Usage: jobs/submit --ntasks=64 jobs/ilc.sbatch INPUT ... OUTPUT.fits [FLAGS]
. "${S2DW_JOBS:?submit this with jobs/submit}/common.sh"

on_all_ranks s2dw-mpi ilc --threads "$threads" "$@"
