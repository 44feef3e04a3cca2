#!/usr/bin/env bash
#SBATCH --job-name=s2dw-scattering
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --time=02:00:00
# The scattering covariances of many maps, which the ranks share out, or of one over all of them.
# If it reaches its time limit, it requeues itself and continues. Finished maps are passed over.
# Usage: jobs/submit --ntasks=64 jobs/scattering.sbatch --list LIST OUT.nc [FLAGS]
. "${S2DW_JOBS:?submit this with jobs/submit}/common.sh"

on_all_ranks s2dw-mpi scattering --resume --threads "$threads" "$@"
