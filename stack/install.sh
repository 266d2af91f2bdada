#!/usr/bin/env bash
# Makes an environment that sees the shared Firedrake build, and installs into it whatever pip is given.
# Each clone has its own, so each runs its own source.
# Usage: install.sh VENV_DIR PIP_ARGUMENT...
set -euo pipefail
here=$(dirname "$(realpath "$0")")
venv=${1:?usage: install.sh VENV_DIR PIP_ARGUMENT...}
shift
stack=$("$here/firedrake.sh")
packages() { "$1/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }

"$stack/bin/python" -m venv --without-pip "$venv"
packages "$stack" >"$(packages "$venv")/firedrake-stack.pth"
printf '#!/bin/sh\nexec "$(dirname "$0")/python" -m pip "$@"\n' >"$venv/bin/pip"
chmod +x "$venv/bin/pip"
echo "Installing into $venv (log: $venv/install.log)"
"$venv/bin/pip" install --constraint "$here/constraints.txt" "$@" >"$venv/install.log" 2>&1 ||
  { tail -n 40 "$venv/install.log"; exit 1; }
