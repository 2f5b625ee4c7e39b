#!/bin/sh
# Usage: unpack-guest.sh DEBIAN-ARCHITECTURE KERNEL-METAPACKAGE PACKAGE...
# Unpacks the kernel, and the packages with their dependencies, of any architecture into the cache, and prints that
# tree's path. The machine's own package lists are not touched, and no package script runs.
set -eu

architecture=$1 kernel=$2
shift 2
cache=${NM_CONFIGURE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/nm-configure}/guests/$architecture
tree=$cache/$(echo "$kernel $*" | cat - /etc/debian_version | sha256sum | cut -c1-16)

# With an empty status file, apt takes nothing as installed.
private_apt() {
  tool=$1
  shift
  "$tool" -qq -c "$cache/apt.conf" -o APT::Architecture="$architecture" -o APT::Architectures="$architecture" \
    -o Dir::State::status=/dev/null -o Dir::State::Lists="$cache/lists" -o Dir::Cache="$cache" \
    -o Dir::Cache::pkgcache=packages.bin -o Debug::NoLocking=1 -o APT::Sandbox::User="$(id -un)" \
    -o Acquire::Languages=none -o Acquire::Retries=3 "$@"
}

mkdir -p "$cache/lists/partial" "$cache/archives/partial"
exec 9>"$cache/lock"
flock 9
if [ ! -d "$tree" ]; then
  echo "Unpacking $kernel $* for $architecture into $cache" >&2
  # The machine's hooks are about its own package lists.
  printf '#clear APT::Update::%s;\n' Pre-Invoke Post-Invoke Post-Invoke-Success >"$cache/apt.conf"
  # A source that lacks this architecture matters only if a package is then missing.
  private_apt apt-get update >&2 || true
  image=$(private_apt apt-cache show --no-all-versions "$kernel" | sed -n 's/^Depends: \([^ ,]*\).*/\1/p')
  plan=$(private_apt apt-get --simulate --no-install-recommends install "$@")
  rm -rf "$tree.new"
  mkdir -p "$tree.new/debs"
  # shellcheck disable=SC2046 # one word a package
  (cd "$tree.new/debs" && private_apt apt-get download "$image" $(echo "$plan" | sed -n 's/^Inst \([^ ]*\) .*/\1/p'))
  for folder in bin sbin lib lib64; do
    mkdir -p "$tree.new/usr/$folder"
    ln -s "usr/$folder" "$tree.new/$folder"
  done
  for deb in "$tree.new"/debs/*.deb; do
    dpkg-deb --fsys-tarfile "$deb" | tar -x -C "$tree.new" --keep-directory-symlink --no-same-owner
  done
  rm -r "$tree.new/debs"
  mv "$tree.new" "$tree"
fi
echo "$tree"
