#!/bin/bash
# Prints the path of release 0.1.0's Debian package, after building it from the history if the cache lacks it.
set -euo pipefail

commit=04787f2
cache=${NM_CONFIGURE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/nm-configure}
deb=$cache/nm-configure_0.1.0_amd64.deb
mkdir -p "$cache"
exec 9>"$deb.lock"
flock 9
if [ ! -f "$deb" ]; then
  source=$(mktemp -d)
  trap 'rm -rf "$source"' EXIT
  git -C "$(dirname "$0")/../../.." archive $commit | tar -x -C "$source"
  (cd "$source" && npm ci --include=dev --ignore-scripts --no-audit --no-fund &&
    SOURCE_DATE_EPOCH=1 node --import tsx scripts/package/main.ts --arch x64) >&2
  mv "$source/build/packages/${deb##*/}" "$deb"
fi
echo "$deb"
