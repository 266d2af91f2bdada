# Shared by the job scripts, which source it. It reads these variables, all optional:
#   DIRGNM                the program; default: dirgnm on PATH, else this clone's
#   DIRGNM_LAUNCHER       srun (the default) or mpirun
#   DIRGNM_MOST_REQUEUES  default 20
# Lines that your site needs, such as `module load`, can go here.

scripts=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
dirgnm=${DIRGNM:-$(command -v dirgnm || echo "$scripts/../../.venv/bin/dirgnm")}

refuse() {
  echo "error: $1" >&2
  exit 2
}

command -v "$dirgnm" >/dev/null || refuse "dirgnm was not found: activate its environment, or set DIRGNM to its path"
launcher=${DIRGNM_LAUNCHER:-srun}
[[ $launcher == srun || $launcher == mpirun ]] || refuse "DIRGNM_LAUNCHER must be srun or mpirun, not $launcher"

# Call this first in a job.
prepare_job() {
  threads=${SLURM_CPUS_PER_TASK:-1}
  export OMP_NUM_THREADS=$threads OPENBLAS_NUM_THREADS=$threads MKL_NUM_THREADS=$threads
  job_ranks=${SLURM_NTASKS:-$(sum_of "$SLURM_TASKS_PER_NODE")}
  # On SIGTERM, Open MPI 4 would kill the ranks after a second, before they have saved. Version 5 has no such setting.
  export OMPI_MCA_odls_base_sigkill_timeout=${OMPI_MCA_odls_base_sigkill_timeout:-10}

  # Some caches are SQLite files, whose locks fail on network file systems: keep them on each node's own disk.
  cache=$(mktemp -d "${SLURM_TMPDIR:-${TMPDIR:-/tmp}}/dirgnm-job-$SLURM_JOB_ID-XXXXXX")
  trap remove_cache EXIT
  on_other_nodes mkdir -p -m 700 "$cache"
  export DIRGNM_CALIBRATIONS=${DIRGNM_CALIBRATIONS:-${XDG_CACHE_HOME:-${HOME:-$cache}/.cache}/dirgnm/calibrations}
  export XDG_CACHE_HOME=$cache FIREDRAKE_CACHE_DIR=${FIREDRAKE_CACHE_DIR:-$cache/kernels}

  warned="" child=""
  trap 'warned=yes; stop_child' USR1
  trap 'stop_child; wait; exit 143' TERM
}

# Of a list as SLURM writes it: 32(x3),16
sum_of() {
  local part sum=0
  for part in ${1//,/ }; do
    [[ $part =~ ^([0-9]+)(\(x([0-9]+)\))?$ ]] || refuse "cannot count the tasks in $1"
    sum=$((sum + BASH_REMATCH[1] * ${BASH_REMATCH[3]:-1}))
  done
  echo "$sum"
}

on_other_nodes() {
  local others=$((SLURM_JOB_NUM_NODES - 1))
  ((others == 0)) || srun --nodes="$others" --ntasks="$others" --exclude="$SLURMD_NODENAME" --mpi=none "$@"
}

remove_cache() {
  on_other_nodes rm -rf "$cache" || true
  rm -rf "$cache"
}

# Both launchers pass SIGUSR1 on to the ranks, which save and exit with status 75.
stop_child() {
  [[ -z $child ]] || kill -USR1 "$child" 2>/dev/null || true
}

# launch RANKS ARGUMENT...: run dirgnm, and return its status.
launch() {
  local ranks=$1 status start
  shift
  [[ -z $warned ]] || return 75
  if [[ $launcher == srun ]]; then
    local nodes=$(((ranks * SLURM_JOB_NUM_NODES - 1) / job_ranks + 1))
    start=(srun --nodes="$nodes" --ntasks="$ranks" --cpus-per-task="$threads" --kill-on-bad-exit)
    start+=(--mpi="${SLURM_MPI_TYPE:-pmix}")
  else
    start=(mpirun -n "$ranks")
    # So that it cannot answer a cancellation by killing the ranks, which get that signal themselves.
    ! env --block-signal=TERM true 2>/dev/null || start=(env --block-signal=TERM "${start[@]}")
    ((threads == 1)) || start+=(--bind-to none)
  fi
  # Bash runs traps only between commands, so the launcher goes in the background; a trap ends `wait` early.
  "${start[@]}" "$dirgnm" "$@" &
  child=$!
  while kill -0 "$child" 2>/dev/null; do
    wait "$child" || true
  done
  wait "$child" && status=0 || status=$?
  child=""
  return "$status"
}

# resumable_run RANKS ARGUMENT...: `dirgnm run`, from its checkpoint if it has one. The job ends unless it is done.
resumable_run() {
  local ranks=$1 status=0
  shift
  launch "$ranks" run "$@" --resume || status=$?
  ((status != 0)) || return 0
  # Statuses 1 and 2 would come again. Any other is the warning's doing, even if it came before dirgnm listened.
  if [[ -n $warned ]] && ((status > 2)); then
    if ((${SLURM_RESTART_COUNT:-0} < ${DIRGNM_MOST_REQUEUES:-20})); then
      echo "The time limit is near: requeueing job $SLURM_JOB_ID."
      scontrol requeue "$SLURM_JOB_ID"
    else
      echo "Job $SLURM_JOB_ID is out of requeues. Submit it again to go on from its checkpoint." >&2
    fi
  fi
  exit "$status"
}
