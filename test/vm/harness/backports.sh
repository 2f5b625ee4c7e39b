#!/bin/bash
# Prints a folder in the cache with what Debian 12 has only among its backports: a QEMU whose igb card has SR-IOV, in
# qemu/, and a kernel with HSR, in guest/. That also gets the driver of stand-in-card.c, lldpad and fcoe-utils.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
root=$(NM_CONFIGURE_DEBIAN_SUITE=bookworm "$here/debian-root.sh")
folder=$root.backports-$(cat "$0" "$here/stand-in-card.c" | sha256sum | cut -c1-12)

download() { NM_CONFIGURE_DEBIAN_SUITE=bookworm "$here/../../vm-slow/packages/download.sh" "$@"; }

# Usage: unpack TREE FOLDER-OF-PACKAGES
unpack() {
  mkdir -p "$1"/usr/{bin,sbin,lib}
  ln -sft "$1" usr/{bin,sbin,lib}
  for deb in "$2"/*.deb; do dpkg-deb --fsys-tarfile "$deb" | tar -x -C "$1" --keep-directory-symlink; done
}

build() {
  local version
  unpack qemu "$(download --target-release=bookworm-backports qemu-system-x86)"
  unpack kernel "$(download --target-release=bookworm-backports linux-headers-amd64 make)"
  unpack guest "$(download lldpad fcoe-utils)"
  version=$(basename kernel/usr/lib/modules/*)
  mkdir -p guest/{boot,usr/lib/modules/"$version"} upper/card work root
  cp "kernel/boot/vmlinuz-$version" guest/boot
  echo "$version" >guest/boot/version
  (cd "kernel/usr/lib/modules/$version" && cp -a --parents -t "$OLDPWD/guest/usr/lib/modules/$version" modules.* \
    kernel/{crypto,lib,fs/{ext4,jbd2,mbcache*},net/{802,8021q,bridge,hsr,llc,tls,core,xfrm}} \
    kernel/drivers/{virtio,block/virtio*,dca,i2c/algos,scsi/{fcoe,libfc,scsi_{mod,common,transport_fc}*}} \
    kernel/drivers/net/{bonding,ethernet/intel/igb*,{veth,virtio_net,net_failover}*})
  cp "$here/stand-in-card.c" upper/card
  printf '%s\n' 'obj-m := stand-in-card.o' 'ccflags-y := -Werror' >upper/card/Kbuild
  # shellcheck disable=SC2016 # The inner shell expands them.
  unshare --mount bash -ec 'mount -t overlay -o "lowerdir=kernel:$0,upperdir=upper,workdir=work" root root
    chroot root make -C "/usr/src/linux-headers-$1" M=/card CONFIG_DEBUG_INFO_BTF_MODULES= modules' "$root" "$version"
  cp upper/card/stand-in-card.ko "guest/usr/lib/modules/$version/kernel"
  rm -rf kernel upper work root
  ln -s "$root" root
}

exec 9>"$folder.lock"
flock 9
if [ ! -d "$folder" ]; then
  rm -rf --one-file-system "$folder.partial"
  mkdir "$folder.partial"
  (cd "$folder.partial"; build) >&2
  mv "$folder.partial" "$folder"
fi
echo "$folder"
