#!/bin/bash
# Prints the path of a Debian root with the kernel, the initrd tools and the storage servers, after
# building it if the cache lacks it. This file is the recipe: a change to it makes a new root.
set -euo pipefail

suite=${NM_CONFIGURE_DEBIAN_SUITE:-bookworm}
packages=(
  systemd systemd-sysv udev dbus kmod libstdc++6 network-manager
  dracut-core dracut-network dracut-live initramfs-tools-core binutils cpio zstd curl
  busybox iproute2 iputils-ping ethtool wireguard-tools libteam-utils
  nbd-client nbd-server open-iscsi tgt nfs-common nfs-ganesha nfs-ganesha-vfs
  cryptsetup-initramfs dropbear-initramfs
)
# No virtual machine of ours has this hardware, and depmod would read all of it.
unused_modules=(sound drivers/{gpu,media,staging,iio,usb,hid,comedi,net/wireless,net/can} net/{bluetooth,mac80211})

find_mirror() {
  # shellcheck disable=SC2016 # apt expands the field.
  apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' 'Identifier: Packages' | sed -n 1p
}

# Package scripts run with no network, and whatever they start ends with the namespace.
offline() { unshare --net --mount --uts --ipc --pid --fork --mount-proc="$1/proc" chroot "$@"; }

bootstrap() {
  local root=$1 mirror=$2
  mkdir -p "$root/etc/dpkg/dpkg.cfg.d"
  printf '%s\n' force-unsafe-io 'path-exclude=/usr/share/'{doc,locale,info}'/*' >"$root/etc/dpkg/dpkg.cfg.d/lean"
  unshare --mount --uts --pid --fork debootstrap --variant=minbase "$suite" "$root" "$mirror"
  printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"
  chmod +x "$root/usr/sbin/policy-rc.d"
  cp /etc/hosts "$root/etc/hosts"
  { apt-config dump Acquire::http Acquire::https Acquire::Check-Valid-Until Acquire::Check-Date
    echo 'Acquire::Retries "5"; Acquire::Languages "none"; APT::Install-Recommends "false";'
  } >"$root/etc/apt/apt.conf.d/90host"
  chroot "$root" apt-get update
  chroot "$root" apt-get install --yes --download-only "${packages[@]}"
}

# Unpacked, not installed: installing would build an initrd that nobody boots.
unpack_kernel() {
  local root=$1 package version
  package=$(chroot "$root" apt-cache depends linux-image-amd64 | awk '/Depends:/ && !seen++ { print $2 }')
  version=${package#linux-image-}
  chroot "$root" sh -c "cd /tmp && apt-get download $package"
  dpkg-deb --fsys-tarfile "$root/tmp/$package"_*.deb |
    tar -x -C "$root" --keep-directory-symlink "${unused_modules[@]/#/--exclude=*/lib/modules/$version/kernel/}"
  echo "$version" >"$root/boot/version"
}

build() {
  local root=$1 mirror=${NM_CONFIGURE_DEBIAN_MIRROR:-$(find_mirror)} kernel
  if [ -z "$mirror" ]; then
    echo "apt lists no Debian mirror. Run 'apt-get update', or set NM_CONFIGURE_DEBIAN_MIRROR." >&2
    exit 1
  fi
  export DEBIAN_FRONTEND=noninteractive LC_ALL=C
  bootstrap "$root" "$mirror"
  unpack_kernel "$root" &
  kernel=$!
  offline "$root" apt-get install --yes --no-download "${packages[@]}"
  wait "$kernel"
  chroot "$root" depmod "$(cat "$root/boot/version")"
  rm -rf "$root"/tmp/* "$root"/var/cache/apt/* "$root"/var/lib/apt/lists/* "$root/etc/apt/apt.conf.d/90host"
  rm -f "$root"/etc/{resolv.conf,hostname} "$root/var/lib/dbus/machine-id"
  echo '127.0.0.1 localhost' >"$root/etc/hosts"
  : >"$root/etc/machine-id"
}

cache=${NM_CONFIGURE_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/nm-configure}
root=$cache/debian-$suite-$(sha256sum <"$0" | cut -c1-12)
mkdir -p "$cache"
exec 9>"$root.lock"
flock 9
if [ ! -d "$root" ]; then
  echo "Building $root; the log is $root.log" >&2
  trap '[ -d "$root" ] || tail -n 20 "$root.log" >&3' EXIT
  exec 3>&2
  rm -rf --one-file-system "$root.partial"
  (build "$root.partial") >"$root.log" 2>&1
  mv "$root.partial" "$root"
fi
echo "$root"
