#!/bin/sh
# Sourced before the emergency shell opens, so that the state of the network is the last thing on the console.

if [ -e /run/NetworkManager/initrd/neednet ]; then
  echo '# nm-configure status'
  nm-configure status
fi
