#!/bin/sh
# Usage: unpack-debian.sh PACKAGE|@PURPOSE...
# Unpacks what this machine lacks of the packages and their dependencies into the cache, and prints that tree's
# path; prints nothing where nothing is lacking. No package script runs, and no privilege is needed.
set -eu

names=$(for word; do
  case $word in
    @*) sed -n "s/^${word#@}  *//p" "$(dirname "$0")/debian-packages.txt" ;;
    *) echo "$word" ;;
  esac
done | sort -u)

# Elsewhere, the machine's own tools must do.
command -v apt-get >/dev/null || exit 0

# shellcheck disable=SC2086 # one word a package
installed=$(dpkg-query -W -f '${db:Status-Status} ${Package}\n' $names 2>/dev/null | sed -n 's/^installed //p')
missing=$(echo "$names" | grep -vxF "${installed:-/}" | tr '\n' ' ')
[ -n "${missing% }" ] || exit 0

cache=${NM_CONFIGURE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/nm-configure}/debian
# What has to be unpacked depends on what is installed.
tree=$cache/trees/$(echo "$missing" | cat - /var/lib/dpkg/status | sha256sum | cut -c1-16)

private_apt() {
  apt-get -qq -c "$cache/apt.conf" -o Dir::State::Lists="$cache/lists" -o Dir::Cache="$cache" -o Debug::NoLocking=1 \
    -o Dir::Cache::pkgcache=packages.bin -o APT::Sandbox::User="$(id -un)" -o Acquire::Languages=none \
    -o Acquire::Retries=3 "$@"
}

unpack() {
  rm -rf "$tree.new"
  mkdir -p "$tree.new/debs" "$tree.new/etc" || return
  # shellcheck disable=SC2086
  plan=$(private_apt --simulate --no-install-recommends install $missing 2>"$cache/errors") || return
  versions=$(echo "$plan" | sed -n 's/^Inst \([^ ]*\) [^(]*(\([^ ]*\) .*/\1=\2/p')
  # shellcheck disable=SC2086
  (cd "$tree.new/debs" && private_apt download $versions 2>"$cache/errors") || return
  for folder in bin sbin lib lib64; do
    mkdir -p "$tree.new/usr/$folder" && ln -s "usr/$folder" "$tree.new/$folder" || return
  done
  for deb in "$tree.new"/debs/*.deb; do
    dpkg-deb --fsys-tarfile "$deb" | tar -x -C "$tree.new" --keep-directory-symlink --no-same-owner || return
  done
  rm -r "$tree.new/debs" && mv "$tree.new" "$tree"
}

if [ ! -d "$tree" ]; then
  mkdir -p "$cache/trees" "$cache/lists/partial" "$cache/archives/partial"
  exec 9>"$cache/lock"
  flock 9
  if [ ! -d "$tree" ]; then
    echo "Unpacking ${missing}into $cache" >&2
    # The machine's hooks are about its own package lists.
    printf '#clear APT::Update::%s;\n' Pre-Invoke Post-Invoke Post-Invoke-Success >"$cache/apt.conf"
    find "$cache/trees" -mindepth 1 -maxdepth 1 -mtime +14 -exec rm -rf {} +
    # The package lists may be absent or stale. A broken source matters only if the second try fails too.
    unpack || { private_apt update >&2 || true; unpack; } || {
      cat "$cache/errors" >&2
      echo "Cannot download ${missing}with apt-get: check the network and the package sources." >&2
      exit 1
    }
  fi
fi
touch "$tree"
echo "$tree"
