#!/bin/sh
# Sourced whenever udev has settled: once the network is up, tells dracut about each interface.
# shellcheck disable=SC2154 # dracut sets the variables.

[ -e /run/NetworkManager/initrd/neednet ] && [ ! -e /tmp/nm-configure.done ] || return 0

nm_configure_start() {
  if [ -n "${DRACUT_SYSTEMD-}" ]; then
    systemctl --quiet restart nm-configure-initrd.service
  else
    /usr/lib/nm-configure/start
  fi
}

nm_configure_has_interface() {
  set -- /tmp/dhclient.*.dhcpopts
  [ -e "$1" ]
}

# An iSCSI adapter may reach its target without us, and `netroot=` may name some other disk than the root.
nm_configure_is_only_way_to_root() {
  case $(getarg root=) in
    dhcp | dhcp6 | /dev/nfs | nfs | nfs4 | nfs:* | nfs4:* | nbd:* | cifs:* | live:*://*) return 0 ;;
    *) return 1 ;;
  esac
}

# systemd has started the unit before this queue.
[ -n "${DRACUT_SYSTEMD-}" ] || nm_configure_start

# Waiting for the root would only scroll the reason off the console.
if ! nm_configure_has_interface && nm_configure_is_only_way_to_root; then
  emergency_shell "nm-configure: no network, so no root file system. Leaving the shell tries again."
  [ -z "${DRACUT_SYSTEMD-}" ] || nm_configure_start
  return 0
fi

for nm_configure_interface in /tmp/dhclient.*.dhcpopts; do
  [ -e "$nm_configure_interface" ] || continue
  nm_configure_interface=${nm_configure_interface#/tmp/dhclient.}
  nm_configure_interface=${nm_configure_interface%.dhcpopts}
  source_hook initqueue/online "$nm_configure_interface"
  /sbin/netroot "$nm_configure_interface"
done
unset nm_configure_interface

: >/tmp/nm-configure.done
