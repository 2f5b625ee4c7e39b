#!/bin/bash
# Usage: download.sh [--target-release=SUITE] PACKAGE...
# Prints a folder in the cache with the .deb files that the guest's Debian root lacks of these packages.
# SUITE is a further one on the root's mirror, such as bookworm-backports.
set -euo pipefail

root=$("$(dirname "$0")/../../vm/harness/debian-root.sh")
folder=$root.debs-$(echo "$*" | sha256sum | cut -c1-12)
exec 9>"$folder.lock"
flock 9
if [ ! -d "$folder" ]; then
  rm -rf "$folder.partial"
  mkdir -p "$folder.partial"/{upper,work,root}
  # shellcheck disable=SC2016 # The inner shell expands them.
  unshare --mount bash -ec 'cd "$1"
    mount -t overlay -o "lowerdir=$0,upperdir=upper,workdir=work" root root
    cp /etc/hosts /etc/resolv.conf root/etc
    apt-config dump Acquire::http Acquire::https Acquire::Check-Valid-Until Acquire::Check-Date >root/etc/apt/apt.conf.d/90host
    case $2 in --target-release=*) awk -v suite="${2#*=}" "{ \$3 = suite; print }" root/etc/apt/sources.list >root/etc/apt/sources.list.d/newer.list ;; esac
    chroot root apt-get -o Acquire::Languages=none update
    chroot root apt-get -o Acquire::Retries=5 install --yes --no-install-recommends --download-only "${@:2}"
    mkdir debs
    cp root/var/cache/apt/archives/*.deb debs' "$root" "$folder.partial" "$@" >&2
  mv "$folder.partial/debs" "$folder"
  rm -rf --one-file-system "$folder.partial"
fi
echo "$folder"
