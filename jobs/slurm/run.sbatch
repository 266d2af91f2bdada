#!/bin/bash
# One inversion, which saves and requeues itself before the time limit.
# Usage: sbatch [OPTION...] run.sbatch CASE [ARGUMENT OF dirgnm run...]
#SBATCH --job-name=dirgnm-run
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# SLURM runs a copy of this file, so ask it where the original lies.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=//p')
source "$(dirname "${original%%.sbatch*}")/common.sh"

(($# >= 1)) || refuse "usage: sbatch run.sbatch CASE [ARGUMENT...]"
prepare_job
resumable_run "$job_ranks" "$@"
