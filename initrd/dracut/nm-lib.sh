#!/bin/sh
# nm-configure's version of the two functions that other dracut modules call after they have added kernel arguments.

# shellcheck source=/dev/null
command -v getcmdline >/dev/null || . /lib/dracut-lib.sh

nm_generate_connections() {
  # shellcheck source=initrd/dracut/nm-configure-need.sh
  . /usr/lib/nm-configure/need.sh
  # Where the network is not needed, that script has run the generator already.
  [ ! -e /run/NetworkManager/initrd/neednet ] || /usr/lib/nm-configure/start generate
  nm_reload_connections
}

# The next pass of the queue runs nm-configure again.
nm_reload_connections() {
  rm -f /tmp/nm-configure.done
  : >/tmp/nm-configure.outdated
}
