#!/bin/sh
# Usage: with-tools.sh PURPOSE COMMAND...
# Runs the command with the purpose's packages (debian-packages.txt) at their usual paths. Those that the machine
# lacks are laid over /usr in a mount namespace that only the command sees.
set -eu

tree=$("$(dirname "$0")/unpack-debian.sh" "@$1")
shift
export PATH="$PATH:/usr/sbin:/sbin"
[ -n "$tree" ] || exec "$@"

[ "$(id -u)" = 0 ] || as_root=--map-root-user
# shellcheck disable=SC2016 # for the inner shell
exec unshare ${as_root:+"$as_root"} --mount \
  sh -ec 'mount -t overlay -o "lowerdir=$0/usr:/usr" tools /usr; exec "$@"' "$tree" "$@"
