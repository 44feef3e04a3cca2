#!/usr/bin/env bash
#SBATCH --job-name=s2dw-many
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --time=00:30:00
# Each map in the list, NAME.fits, becomes FOLDER/NAME.h5. Groups of ranks take whole maps.
# If it reaches its time limit, it requeues itself and continues. Finished maps are passed over.
# Usage: jobs/submit --ntasks=1024 jobs/many.sbatch LIST FOLDER [FLAGS]
. "${S2DW_JOBS:?submit this with jobs/submit}/common.sh"

list=${1:?name a list of maps} folder=${2:?name a folder for the results}
shift 2
on_all_ranks s2dw-mpi analysis --resume --threads "$threads" --list="$list" "$@" -- "$folder"
