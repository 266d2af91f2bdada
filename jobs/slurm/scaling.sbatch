#!/bin/bash
# Times a case on 1, 2, 4, … ranks, up to all of the job's, and writes FOLDER/scaling.csv.
# `strong` keeps mesh.cells at CELLS. `weak` keeps the cells a rank; set DIRGNM_DIMENSION=3 for a 3D case.
# Usage: sbatch [OPTION...] scaling.sbatch strong|weak CASE CELLS FOLDER [ARGUMENT OF dirgnm run...]
#SBATCH --job-name=dirgnm-scaling
#SBATCH --exclusive
#SBATCH --time=02:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# SLURM runs a copy of this file, so ask it where the original lies.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=//p')
source "$(dirname "${original%%.sbatch*}")/common.sh"

[[ $# -ge 4 && $1 =~ ^(strong|weak)$ && $3 =~ ^[1-9][0-9]*$ ]] ||
  refuse "usage: sbatch scaling.sbatch strong|weak CASE CELLS FOLDER [ARGUMENT...]"
kind=$1 case=$2 cells=$3 folder=$4
shift 4
dimension=${DIRGNM_DIMENSION:-2}
[[ $dimension =~ ^[23]$ ]] || refuse "DIRGNM_DIMENSION must be 2 or 3, not $dimension"
prepare_job

counts=()
for ((ranks = 1; ranks < job_ranks; ranks *= 2)); do counts+=("$ranks"); done
runs=()
for ranks in "${counts[@]}" "$job_ranks"; do
  size=$cells
  if [[ $kind == weak ]]; then
    size=$(awk -v n="$cells" -v p="$ranks" -v d="$dimension" 'BEGIN { printf "%.0f", n * p ^ (1 / d) }')
  fi
  runs+=("$folder/ranks-$ranks")
  resumable_run "$ranks" "$case" --set data.frames=50 --set output.report=false --set output.uncertainty=false \
    "$@" --set "mesh.cells=$size" --out "${runs[-1]}"
done
python3 "$scripts/scaling_table.py" "$kind" "${runs[@]}" | tee "$folder/scaling.csv"
