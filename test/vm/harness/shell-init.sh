#!/bin/busybox sh
# shellcheck shell=sh
# The whole initrd of a shell machine: mounts the disk and starts the agent, with no udev and no service.
set -e
for module in /modules/*; do busybox insmod "$module"; done
busybox mount -t devtmpfs devtmpfs /dev
until [ -b /dev/vda ]; do busybox sleep 0.1; done
busybox mount -t ext4 /dev/vda /root
busybox mount -t devtmpfs devtmpfs /root/dev
busybox ln -s /proc/self/fd /root/dev/fd
busybox ln -s fd/0 /root/dev/stdin
busybox mount -t proc proc /root/proc
busybox mount -t sysfs sysfs /root/sys
busybox mount -t tmpfs -o noexec,mode=755 tmpfs /root/run
exec busybox switch_root /root /usr/local/sbin/vm-agent
