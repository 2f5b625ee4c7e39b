#!/bin/sh
# Sourced on every pass of dracut's queue once udev has settled: tells dracut about each interface that is up.
# shellcheck disable=SC2154 # dracut sets the variables.

[ -e /run/NetworkManager/initrd/neednet ] || return 0

# Under systemd, the unit has made the first run before this queue. After a failed run a process goes on trying, and
# writes an interface's file when it comes up.
if [ -e /tmp/nm-configure.outdated ] || { [ -z "${DRACUT_SYSTEMD-}" ] && [ ! -e /tmp/nm-configure.done ]; }; then
  rm -f /tmp/nm-configure.outdated
  if [ -n "${DRACUT_SYSTEMD-}" ]; then
    systemctl --quiet restart nm-configure-initrd.service
  else
    /usr/lib/nm-configure/start
  fi
fi

# A root handler makes one try for each call, so a server that is late needs a call on every pass.
for nm_configure_interface in /tmp/dhclient.*.dhcpopts; do
  [ -e "$nm_configure_interface" ] || continue
  nm_configure_interface=${nm_configure_interface#/tmp/dhclient.}
  nm_configure_interface=${nm_configure_interface%.dhcpopts}
  # The online hooks run once, except for iSCSI, whose login with the firmware's settings is one of them.
  if [ ! -e "/tmp/nm-configure.online.$nm_configure_interface" ] || [ "${netroot%%:*}" = iscsi ]; then
    : >"/tmp/nm-configure.online.$nm_configure_interface"
    source_hook initqueue/online "$nm_configure_interface"
  fi
  /sbin/netroot "$nm_configure_interface"
done
unset nm_configure_interface

: >/tmp/nm-configure.done
