#!/bin/sh
# Usage: sandbox-init.sh PRIVATE-USR [TREE], from the project's root.
# Process 1 of a sandbox. It ends when its standard input does, and the kernel then ends all the others.
set -eu
[ $$ = 1 ] || { echo "sandbox-init.sh runs only as process 1 of new namespaces" >&2; exit 2; }
private_usr=$1 tree=${2:-} project=$PWD

# An initrd mounts /run noexec, and has no udev before ours runs, which a read-only /sys signals.
mount -t tmpfs -o noexec,mode=755 tmpfs /run
mount -t sysfs -o ro sysfs /sys
mkdir /run/lab /run/netns
mount -t tmpfs -o mode=755 tmpfs /run/lab

# /etc starts almost empty, so that the machine's configuration has no say.
etc=/run/lab/.etc
mkdir $etc
[ -z "$tree" ] || cp -a "$tree/etc/." $etc
(cd /etc && cp -RP passwd group ld.so.* os-release protocols services alternatives iproute2 $etc 2>/dev/null) || true
rm -rf $etc/NetworkManager
echo '127.0.0.1 localhost' >$etc/hosts
printf 'passwd: files\ngroup: files\nhosts: files dns\n' >$etc/nsswitch.conf
echo 0d1f6c0b8a3e4f7c9b2a5d4e6f708192 >$etc/machine-id

if [ "$private_usr" = yes ] || [ -n "$tree" ]; then
  # In a user namespace only our own folders can be copied up, so those that tests write to are made here.
  upper=/run/lab/.usr
  mkdir -p $upper/bin $upper/sbin $upper/lib/NetworkManager $upper/lib/dracut/modules.d $upper-work
  (cd $upper && mkdir -p share/doc share/man/man1 share/man/man8 share/bash-completion/completions \
    share/zsh/vendor-completions)
  mount -t overlay -o "lowerdir=${tree:+$tree/usr:}/usr,upperdir=$upper,workdir=$upper-work" usr /usr
fi
for folder in /usr/lib/NetworkManager/conf.d /usr/lib/NetworkManager/dispatcher.d \
  /usr/lib/NetworkManager/system-connections /var/lib; do
  [ ! -d $folder ] || mount -t tmpfs -o mode=755 tmpfs $folder
done
mount -t tmpfs -o mode=755 tmpfs /etc
cp -a $etc/. /etc
rm -rf $etc

# The checkout may lie under one of the folders just covered.
if [ ! -e "$project/package.json" ]; then
  mkdir -p "$project"
  mount --no-canonicalize --rbind . "$project"
fi

# The file belongs to the machine's root, so a user namespace needs the system call.
{ echo localhost >/proc/sys/kernel/hostname || hostname localhost; } 2>/dev/null || true
: >/run/netns/net
unshare --net=/run/netns/net sh -c 'cd /proc/sys/net/ipv6/conf && echo 0 >default/accept_dad && echo 1 >all/forwarding'

echo ready
# Not exec: a waiting shell also reaps orphans.
cat >/dev/null
exit 0
