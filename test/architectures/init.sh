#!/usr/bin/busybox sh
# shellcheck shell=sh
# Process 1 of a guest. It loads the modules and starts the agent, with no udev and no service.
set -e
/usr/bin/busybox mount -t proc proc /proc
/usr/bin/busybox --install -s /usr/bin
mount -t devtmpfs devtmpfs /dev
mount -t sysfs sysfs /sys
mount -t tmpfs -o noexec,mode=755 tmpfs /run
for module in /modules/*; do
  case $module in
    *-bonding.ko) insmod "$module" max_bonds=0 ;;
    *) insmod "$module" ;;
  esac
done
ip link set lo up
if [ "$(uname -m)" != x86_64 ]; then
  until AGENT_PORT=$(ls /dev/vport*p1 2>/dev/null); do sleep 0.1; done
  export AGENT_PORT
fi
exec sh /agent.sh
