#!/usr/bin/env bash
#SBATCH --job-name=s2dw-weak_scaling
#SBATCH --time=01:00:00
# The same work for each rank, from B / 2 on one rank.
# Usage: jobs/submit --ntasks=256 jobs/weak_scaling.sbatch RESULT.json [-B 4096]
. "${S2DW_JOBS:?submit this with jobs/submit}/common.sh"

sweep --sweeps weak --output "$@"
