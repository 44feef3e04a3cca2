#!/usr/bin/env bash
#SBATCH --job-name=s2dw-strong_scaling
#SBATCH --time=01:00:00
# One size on 1, 2, 4, ... ranks, and then each axis of decomposition on all of them.
# Usage: jobs/submit --ntasks=256 jobs/strong_scaling.sbatch RESULT.json [-B 4096]
. "${S2DW_JOBS:?submit this with jobs/submit}/common.sh"

sweep --sweeps strong axes --threads --output "$@"
