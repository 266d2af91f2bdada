#!/bin/bash
# Submits a study's unfinished tasks as a job array, and a job that collects them. Prints the jobs' ids.
# Usage: submit-study.sh NAME SIZE FOLDER [OPTION OF sbatch...]
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

(($# >= 3)) || refuse "usage: submit-study.sh NAME SIZE FOLDER [OPTION OF sbatch...]"
study=("$1" --size "$2" --out "$3")
shift 3

waiting=$("$dirgnm" study "${study[@]}" --list | awk '$2 == "waiting" { print $1 }' | paste -sd,)
dependency=()
if [[ -n $waiting ]]; then
  array=$(sbatch --parsable "$@" --array="$waiting" "$scripts/study.sbatch" "${study[@]}")
  echo "tasks ${array%%;*}"
  # With `afterok` a failed task would leave the collecting job pending for ever; this way it says what is missing.
  dependency=(--dependency="afterany:${array%%;*}")
fi
collecting=$(sbatch --parsable "$@" "${dependency[@]}" --job-name=dirgnm-collect --nodes=1 --ntasks=1 \
  "$scripts/study.sbatch" "${study[@]}" --collect)
echo "collect ${collecting%%;*}"
