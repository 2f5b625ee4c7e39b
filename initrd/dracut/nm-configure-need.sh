#!/bin/sh
# Sourced after the other modules have read the kernel arguments: decides whether this boot needs the network.
# shellcheck disable=SC2154 # dracut sets the variables.

if [ -n "$netroot" ] || [ -e /tmp/net.ifaces ]; then
  mkdir -p /etc/cmdline.d
  echo rd.neednet=1 >/etc/cmdline.d/35-nm-configure.conf
fi

if getargbool 0 rd.neednet; then
  mkdir -p /run/NetworkManager/initrd "$hookdir/initqueue/finished"
  : >/run/NetworkManager/initrd/neednet
  echo '[ -e /tmp/nm-configure.done ]' >"$hookdir/initqueue/finished/nm-configure.sh"
else
  # The real root still gets the profiles and the host name that the arguments describe.
  (
    set -f
    # shellcheck disable=SC2046 # One word an argument.
    /usr/lib/nm-configure/node /usr/lib/nm-configure/nm-initrd-generator -- $(getcmdline)
  )
fi

if [ -s /run/NetworkManager/initrd/hostname ]; then
  cat /run/NetworkManager/initrd/hostname >/proc/sys/kernel/hostname
fi
