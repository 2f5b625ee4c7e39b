#!/bin/sh
# Sourced after the other modules have read the kernel arguments: decides whether this boot needs the network.
# shellcheck disable=SC2154 # dracut sets the variables.

if [ -n "$netroot" ] || [ -e /tmp/net.ifaces ]; then
  mkdir -p /etc/cmdline.d
  # A module sets netroot for any root on the network, even one that no kernel argument names.
  echo "rd.neednet=1${netroot:+ rd.net.root=1}" >/etc/cmdline.d/35-nm-configure.conf
fi

if getargbool 0 rd.neednet; then
  mkdir -p /run/NetworkManager/initrd "$hookdir/initqueue/finished"
  : >/run/NetworkManager/initrd/neednet
  echo '[ -e /tmp/nm-configure.done ]' >"$hookdir/initqueue/finished/nm-configure.sh"
else
  # The real root still gets the profiles and the host name that the arguments describe.
  /usr/lib/nm-configure/start generate
fi

if [ -s /run/NetworkManager/initrd/hostname ]; then
  cat /run/NetworkManager/initrd/hostname >/proc/sys/kernel/hostname
fi
