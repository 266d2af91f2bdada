#!/bin/bash
# A study. As an element of a job array it runs the task with that index; alone, all that are unfinished.
# Usage: sbatch [OPTION...] study.sbatch NAME|FILE [ARGUMENT OF dirgnm study...]
#SBATCH --job-name=dirgnm-study
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# SLURM runs a copy of this file, so ask it where the original lies.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=//p')
source "$(dirname "${original%%.sbatch*}")/common.sh"

(($# >= 1)) || refuse "usage: sbatch study.sbatch NAME|FILE [ARGUMENT...]"
prepare_job
launch "$job_ranks" study "$@" ${SLURM_ARRAY_TASK_ID:+--task "$SLURM_ARRAY_TASK_ID"}
