#!/bin/bash
# Submits a study's unfinished tasks as a job array, and a job that collects them. Prints the jobs' ids.
# Tasks that ask for a number of ranks get an array of their own, with that many.
# Usage: submit-study.sh NAME|FILE SIZE FOLDER [OPTION OF sbatch...] [-- OPTION OF dirgnm study...]
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

(($# >= 3)) || refuse "usage: submit-study.sh NAME|FILE SIZE FOLDER [OPTION OF sbatch...] [-- OPTION OF dirgnm study...]"
study=("$1" --size "$2" --out "$3")
shift 3
options=()
while (($#)) && [[ $1 != -- ]]; do
  options+=("$1")
  shift
done
study+=("${@:2}")

listed=$("$dirgnm" study "${study[@]}" --list)
# A line for each number of ranks, or `any`, with the indices of its tasks.
arrays=$(awk -F '\t' '$2 == "waiting" { ranks = $4 ~ /^ranks=/ ? substr($4, 7) : "any"; of[ranks] = of[ranks] "," $1 }
  END { for (ranks in of) print ranks, substr(of[ranks], 2) }' <<<"$listed" | sort -n)
after=""
while read -r ranks waiting; do
  [[ -n $waiting ]] || continue
  own=()
  [[ $ranks == any ]] || own=(--ntasks="$ranks")
  array=$(sbatch --parsable "${options[@]}" "${own[@]}" --array="$waiting" "$scripts/study.sbatch" "${study[@]}" </dev/null)
  echo "tasks ${array%%;*}"
  after+=":${array%%;*}"
done <<<"$arrays"
# With `afterok` a failed task would leave the collecting job pending for ever; this way it reports the rest.
collecting=$(sbatch --parsable "${options[@]}" ${after:+--dependency="afterany$after"} --job-name=dirgnm-collect \
  --nodes=1 --ntasks=1 "$scripts/study.sbatch" "${study[@]}" --collect)
echo "collect ${collecting%%;*}"
