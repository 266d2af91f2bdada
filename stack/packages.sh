#!/usr/bin/env bash
# Installs those of the named Debian packages that are missing.
# Usage: packages.sh PACKAGE...
set -euo pipefail
if ! command -v dpkg-query >/dev/null; then
  echo "This is not a Debian system. Install its equivalents of these yourself: $*" >&2
  exit 0
fi
missing=()
for package in "$@"; do
  dpkg-query -W -f '${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=()
if [ "$(id -u)" -ne 0 ]; then
  if ! command -v sudo >/dev/null || ! sudo -v; then
    echo "Ask an administrator to run this, then try again:" >&2
    echo "  apt-get install ${missing[*]}" >&2
    exit 1
  fi
  as_root=(sudo)
fi
apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600)
echo "Installing ${#missing[@]} Debian packages" >&2
log=$(mktemp)
trap 'rm -f "$log"' EXIT
{ "${apt[@]}" update && "${apt[@]}" install -y --no-install-recommends "${missing[@]}"; } >"$log" 2>&1 ||
  { tail -n 40 "$log" >&2; exit 1; }
