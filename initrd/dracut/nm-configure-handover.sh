#!/bin/sh
# Sourced just before switch-root. A boot that went well and has no rd.net.handover= has nothing to stop or to remove.

# The lock names the process that stayed, if one did.
nm_configure_has_process() (
  [ -s /run/NetworkManager/nm-configure.lock ] && read -r pid _ </run/NetworkManager/nm-configure.lock && [ -d "/proc/$pid" ]
)

if nm_configure_has_process || getarg rd.net.handover= >/dev/null; then
  nm-configure handover
fi
