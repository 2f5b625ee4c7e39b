#!/bin/sh
# Usage: life-cycle.sh refresh | rebuild-initrd | rebuild-kdump | check-node | remove | remove-daemon
# What the scripts of the .deb and .rpm packages share. It enables, starts and stops no service.
set -eu

home=/usr/lib/nm-configure
program=$home/dist/native/nm-configure
dracut_module=/usr/lib/dracut/modules.d/09nm-configure/module-setup.sh
hook=/usr/share/initramfs-tools/hooks/nm-configure
# A package manager that installs into another root has already changed to it.
unset DESTDIR

is_ours() { grep -qsF "\"$home\"" "$1"; }

reload_units() {
  if [ -d /run/systemd/system ]; then systemctl daemon-reload || true; fi
}

# This reads the files as dracut does, since they are shell scripts.
dracut_always_adds_module() {
  # shellcheck disable=SC2016 # The inner shell expands them.
  env -i PATH="$PATH" bash -c 'for file in /etc/dracut.conf {/usr/lib/dracut,/etc}/dracut.conf.d/*.conf; do
      [[ ! -f $file ]] || . "$file"
    done
    [[ " $dracutmodules $add_dracutmodules $force_add_dracutmodules " == *" nm-configure "* ]]' >/dev/null 2>&1
}

rebuild_newest_dracut_image() {
  for kernel in $(printf '%s\n' /lib/modules/*/modules.dep | cut -d/ -f4 | sort -rV); do
    [ -e "/boot/vmlinuz-$kernel" ] || [ -e "/lib/modules/$kernel/vmlinuz" ] || continue
    echo "nm-configure: rebuilding the initrd of $kernel"
    dracut --force --kver "$kernel" || echo "nm-configure: that failed; run 'dracut --force --kver $kernel'" >&2
    return
  done
}

# Only an initrd that is sure to get nm-configure again is rebuilt. One made with `dracut --add` would lose it.
rebuild_initrd() {
  if is_ours $hook && [ -x /usr/sbin/update-initramfs ] && [ -x /etc/kernel/postinst.d/initramfs-tools ]; then
    # In a package's script, this activates the trigger.
    update-initramfs -u
  elif ! is_ours $dracut_module || ! command -v dracut >/dev/null; then
    return 0
  elif ! dracut_always_adds_module; then
    echo "nm-configure: dracut's configuration does not name the module, so no initrd was rebuilt, and the next"
    echo "kernel's will not have it. To keep it, run 'nm-configure install dracut --enable', then 'dracut --force'."
  elif [ -n "${DPKG_MAINTSCRIPT_PACKAGE-}" ]; then
    dpkg-trigger --no-await update-initramfs
  else
    rebuild_newest_dracut_image
  fi
}

# No trigger rebuilds these images, and those with Node.js in them are too large for the crash kernel.
rebuild_kdump() {
  is_ours $hook && [ -x /etc/kernel/postinst.d/kdump-tools ] || return 0
  for image in /var/lib/kdump/initrd.img-*; do
    [ ! -f "$image" ] || /etc/kernel/postinst.d/kdump-tools "${image#*/initrd.img-}" ||
      echo "nm-configure: $image could not be rebuilt" >&2
  done
}

# Usage: warn_of_lost_node UNIT COMMAND. The package does not depend on Node.js, though a unit may run on it.
warn_of_lost_node() {
  unit=/usr/lib/systemd/system/$1
  [ ! -e /usr/bin/node ] && grep -qsF "ExecStart=\"/usr/bin/node\" \"$home/" "$unit" || return 0
  systemctl --quiet is-enabled "$1" 2>/dev/null || return 0
  rule=$(printf '%078d' 0 | tr 0 '*')
  printf '%s\n' "$rule" "WARNING: $1 WILL FAIL AT THE NEXT BOOT." \
    "It runs on /usr/bin/node, which has been removed. Before you reboot, run:" "    $2" "$rule"
}

case ${1-} in
  refresh)
    $program install --refresh || echo "nm-configure: mend that, then run 'nm-configure install --refresh'" >&2
    reload_units
    ;;
  rebuild-initrd) rebuild_initrd ;;
  rebuild-kdump) rebuild_kdump ;;
  check-node)
    warn_of_lost_node nm-configure.service 'nm-configure install service'
    warn_of_lost_node nm-configure-daemon.service 'apt install nm-configure-daemon && nm-configure install daemon'
    ;;
  remove | remove-daemon)
    if [ "$1" = remove ]; then set -- dracut initramfs-tools service daemon; else set -- daemon; fi
    $program uninstall --own "$@" | sed '/^nothing to remove$/d'
    reload_units
    ;;
  *)
    echo "usage: $0 refresh | rebuild-initrd | rebuild-kdump | check-node | remove | remove-daemon" >&2
    exit 2
    ;;
esac
