#!/bin/bash
# Prints a folder in the cache with what the guest's Debian root lacks for Wi-Fi: the kernel's simulated radios,
# wpa_supplicant, hostapd, iw and dnsmasq. They are unpacked, not installed, so none of them is a service.
set -euo pipefail

root=$("$(dirname "$0")/debian-root.sh")
version=$(cat "$root/boot/version")
folder=$root.wireless
exec 9>"$folder.lock"
flock 9
if [ ! -d "$folder" ]; then
  debs=$("$(dirname "$0")/../../vm-slow/packages/download.sh" "linux-image-$version" wpasupplicant hostapd iw dnsmasq-base)
  rm -rf --one-file-system "$folder.partial"
  mkdir -p "$folder.partial"/{upper,work,root}
  # shellcheck disable=SC2016 # The inner shell expands them.
  unshare --mount bash -ec 'cd "$1"
    mount -t overlay -o "lowerdir=$0,upperdir=upper,workdir=work" root root
    for deb in "$2"/*.deb; do
      case $deb in
        */linux-image-*) parts=("*/net/mac80211/*" "*/mac80211_hwsim.ko*") ;;
        *) parts=(--exclude="*/dbus-1/*" --exclude="*/systemd/*" --exclude="./usr/share/*") ;;
      esac
      dpkg-deb --fsys-tarfile "$deb" | tar -x -C root --keep-directory-symlink --wildcards "${parts[@]}"
    done
    chroot root depmod "$3"' "$root" "$folder.partial" "$debs" "$version" >&2
  mv "$folder.partial/upper" "$folder"
  rm -rf --one-file-system "$folder.partial"
fi
echo "$folder"
