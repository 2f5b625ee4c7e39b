#!/bin/bash
# The dracut module nm-configure.
# shellcheck disable=SC2154 # dracut sets the variables.

nmc_load() {
  nmc_package=${dracutsysrootdir-}"@PACKAGE@"
  nmc_node=${NM_CONFIGURE_NODE:-"@NODE@"}
  # shellcheck source=initrd/image.sh
  [[ -f $nmc_package/initrd/image.sh ]] && . "$nmc_package/initrd/image.sh" || return
  if nmc_warning=$(nmc_lost_node "$nmc_package" "${nmc_node:+${dracutsysrootdir-}$nmc_node}"); then nmc_node=; fi
}

# nfs, nbd, iscsi and livenet depend on the module `network`, which depends on one of a fixed list of handlers.
# dracut does not look at the dependencies of a module that is already on its list, so we put `network` there.
nmc_displace_handlers() {
  local handler
  for handler in network-manager network-legacy network-wicked systemd-networkd connman; do
    if [[ " $add_dracutmodules $force_add_dracutmodules " == *" $handler "* ]]; then
      dwarn "nm-configure: leaving out the module '$handler', as an image can have only one network handler"
    fi
    mods_to_load=${mods_to_load// $handler / }
    add_dracutmodules=" $add_dracutmodules " force_add_dracutmodules=" $force_add_dracutmodules "
    add_dracutmodules=${add_dracutmodules// $handler / }
    force_add_dracutmodules=${force_add_dracutmodules// $handler / }
    omit_dracutmodules+=" $handler "
  done
  dracut_module_included network || mods_to_load+=" network "
}

# The package is gone. A failure here would leave a new kernel with no initrd, so the module stays in and adds nothing.
nmc_stand_aside() {
  derror "nm-configure: it is no longer installed, so this image is built without it. Take it out of dracut's" \
    "configuration, or run 'nm-configure install dracut' again."
  (add_dracutmodules="$add_dracutmodules network " check_module network) >/dev/null 2>&1 && return
  # No other handler exists. Where the boot needs one, it is better that dracut fails and keeps the old image.
  grep -qE '(^| )(root=(dhcp|nfs|nbd|iscsi|cifs|live:[a-z]+://|/dev/nfs|[0-9.]+:/)|netroot=|rd\.iscsi\.)' /proc/cmdline ||
    mods_to_load+=" network "
}

check() {
  local wanted=" $dracutmodules $add_dracutmodules $force_add_dracutmodules $mods_checked_as_dep " problem
  [[ $wanted == *" nm-configure "* ]] || return 255
  if ! nmc_load; then
    nmc_stand_aside
    return 255
  fi
  problem=$(nmc_check "$nmc_package" "${nmc_node:+${dracutsysrootdir-}$nmc_node}")
  if [[ $problem ]]; then
    derror "nm-configure: $problem"
    return 1
  fi
  nmc_displace_handlers
  return 255
}

depends() {
  local module
  nmc_load || return 0
  echo kernel-network-modules
  # dracut-ng has split these from `network` and `base`.
  for module in net-lib initqueue; do
    [[ -d $(dracut_module_path $module) ]] && echo $module
  done
  # dracut-ng has dropped this function, and adds qemu-net by itself.
  declare -F is_qemu_virtualized >/dev/null && is_qemu_virtualized && echo qemu-net
  return 0
}

installkernel() {
  nmc_load || return 0
  # shellcheck source=initrd/supplicant.sh
  . "$nmc_package/initrd/supplicant.sh"
  # shellcheck disable=SC2046 # One word a module.
  hostonly='' instmods $(nmc_kernel_modules "$initdir") $(nmc_wifi_modules "$initdir" /sys) $(nmc_ppp_modules "$initdir")
}

nmc_install_node() {
  local sysroot=${dracutsysrootdir-} node file
  node=$(readlink -f "$sysroot$nmc_node")
  inst_dir "$nmc_home"
  inst_binary "${node#"$sysroot"}" "$nmc_home/node" || return
  while read -r file; do inst_simple "$file"; done < <(nmc_node_files "$node")
  # The addons and name resolution load these at run time.
  inst_libdir_file 'libstdc++.so.6' 'libgcc_s.so.1' 'lib'{m,dl,pthread,resolv,nss_dns,nss_files}'.so.[0-9]'
  nmc_add_programs "$nmc_package" "$node" "$initdir"
}

nmc_install_programs() {
  if [[ $nmc_node ]]; then nmc_install_node; else nmc_add_native "$nmc_package" "$initdir"; fi
}

# Other modules, such as cms, look for NetworkManager's generator and then call the functions of its nm-lib.sh.
nmc_install_network_manager_interface() {
  local generator=$initdir/usr/libexec/nm-initrd-generator
  inst_simple "$moddir/nm-lib.sh" /lib/nm-lib.sh
  inst_simple "$moddir/nm-configure-need.sh" "$nmc_home/need.sh"
  mkdir -p "${generator%/*}"
  # shellcheck disable=SC2016 # For the shell in the image.
  printf '#!/bin/sh\nexec %s "$@"\n' "${nmc_node:+$nmc_home/node }$nmc_home/nm-initrd-generator" >"$generator"
  chmod 755 "$generator"
}

nmc_install_supplicant() {
  local file
  # shellcheck source=initrd/supplicant.sh
  . "$nmc_package/initrd/supplicant.sh"
  while read -r file; do inst_binary "$file"; done < <(nmc_supplicant_programs "$initdir" "${dracutsysrootdir-}")
  while read -r file; do inst_simple -H "$file"; done < <(nmc_supplicant_files "$initdir" "${dracutsysrootdir-}")
}

nmc_install_unit() {
  local unit=nm-configure-initrd.service
  inst_simple "$moddir/$unit" "$systemdsystemunitdir/$unit"
  inst_multiple -o "$systemdsystemunitdir"/network{,-pre,-online}.target
  # Debian's iscsid.service cannot start without this, and the module `iscsi` does not know it.
  if dracut_module_included iscsi; then inst_multiple -o /lib/open-iscsi/startup-checks.sh; fi
  $SYSTEMCTL -q --root "$initdir" enable $unit
}

install() {
  local file
  nmc_load || return 0
  [[ -z $nmc_warning ]] || dwarn "nm-configure: $nmc_warning"
  if ! nmc_install_programs; then
    dfatal "nm-configure: cannot copy ${nmc_node:+$nmc_node and }$nmc_package/dist into the image"
    exit 1
  fi
  # With glibc before 2.34, the root handlers need this to look up a server by name.
  inst_libdir_file 'libnss_dns.so.[0-9]'
  inst_multiple -o teamd "$udevdir/rules.d/85-nm-unmanaged.rules" "$systemdutildir/network/99-default.link"
  if [[ $hostonly ]]; then
    while read -r file; do inst_simple -H "$file"; done < <(nmc_host_files "${dracutsysrootdir-}")
    inst_multiple -H -o '/etc/systemd/network/*.link'
    nmc_install_supplicant
  fi

  inst_script "$moddir/nm-configure-start.sh" "$nmc_home/start"
  nmc_install_network_manager_interface
  inst_hook cmdline 99 "$moddir/nm-configure-need.sh"
  inst_hook initqueue/settled 99 "$moddir/nm-configure-online.sh"
  inst_hook emergency 50 "$moddir/nm-configure-status.sh"
  inst_hook cleanup 99 "$moddir/nm-configure-handover.sh"
  if dracut_module_included systemd; then nmc_install_unit; fi
}
