#!/bin/bash
# Runs a command with no network but loopback, where the system allows that.
# Elsewhere the test's daemons still bind to loopback alone, or refuse to start.
set -euo pipefail
export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl=self,vader
if unshare --net --uts true 2>/dev/null; then
  # SLURM's name look-ups fail on a machine whose only address is 127.0.0.1.
  exec unshare --net --uts bash -c \
    'ip link set lo up && ip address add 127.0.0.2/8 dev lo && hostname localhost && exec "$@"' on-loopback "$@"
fi
exec "$@"
