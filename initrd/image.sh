# shellcheck shell=sh
# What the dracut module and the initramfs-tools hook share. They source it while they build an image.

# Private, so that nothing else in the image depends on our cut-down Node.js.
nmc_home=/usr/lib/nm-configure

# Usage: nmc_check PACKAGE NODE. Prints what is wrong, if anything is. With an empty NODE, the native program is used.
nmc_check() {
  if [ -z "$2" ]; then
    [ -f "$1/dist/native/nm-configure" ] ||
      echo "$1/dist/native/nm-configure is missing; install the package again, or name a Node.js with NM_CONFIGURE_NODE"
  elif [ ! -f "$1/dist/nm-configure" ]; then
    echo "$1/dist/nm-configure, the program for Node.js, is missing; unset NM_CONFIGURE_NODE, or install the npm package"
  elif ! env -i "$2" -e 'const [a, b] = process.versions.node.split("."); if (a * 1e3 + +b < 20005) process.exit(1)'; then
    echo "$2 is not a working Node.js 20.5 or later; name one with 'nm-configure install --node PATH'"
  fi
}

# Usage: nmc_lost_node PACKAGE NODE. If that Node.js has been removed and the native program can stand in, this says so.
# A failure would leave a new kernel with no initrd.
nmc_lost_node() {
  [ -n "$2" ] && [ ! -e "$2" ] && [ -f "$1/dist/native/nm-configure" ] || return
  echo "$2 is missing, so this image gets the native program; install it again, or unset NM_CONFIGURE_NODE"
}

# Usage: nmc_node_files NODE. A distribution's Node.js may keep parts of itself in files, and aborts without them.
nmc_node_files() {
  env -i "$1" -e 'for (const define of process.config.target_defaults.defines) {
    const path = /^NODE_SHARED_BUILTIN_\w+=(.+)/.exec(define)?.[1];
    if (path) console.log(path);
  }'
}

# Usage: nmc_host_files ROOT. The machine's profiles, configuration and identity.
nmc_host_files() {
  for nmc_file in "$1"/etc/machine-id "$1"/var/lib/NetworkManager/secret_key \
    "$1"/etc/NetworkManager/NetworkManager.conf "$1"/etc/NetworkManager/conf.d/*.conf \
    "$1"/usr/lib/NetworkManager/conf.d/*.conf \
    "$1"/etc/NetworkManager/system-connections/* "$1"/usr/lib/NetworkManager/system-connections/*; do
    [ ! -f "$nmc_file" ] || printf '%s\n' "${nmc_file#"$1"}"
  done
}

# Usage: nmc_kernel_modules IMAGE. For the links that kernel arguments can ask for, and those in the image's profiles.
# Most link types have a module of their own name.
nmc_kernel_modules() {
  echo af_packet ipv6 bonding 8021q bridge iscsi_ibft
  cat "$1"/etc/NetworkManager/system-connections/* "$1"/usr/lib/NetworkManager/system-connections/* 2>/dev/null |
    sed -nE -e '/^type *= *(ethernet|loopback|bond|vlan|wifi|pppoe|vpn|generic) *$/d' \
      -e 's/^type *= *infiniband *$/ib_ipoib/p' \
      -e 's/^type *= *ip-tunnel *$/ipip sit ip_gre ip_vti ip6_tunnel ip6_gre ip6_vti/p' \
      -e 's/^qdisc\.[^=]*= *(handle +[^ ]+ +)?([a-z_]+).*/sch_\2/p' \
      -e 's/^tfilter\..*/cls_matchall act_gact act_mirred act_simple/p' \
      -e 's/^type *= *([a-z]+) *$/\1/p'
  if grep -rqsE '^(ipv4\.)?clat *= *(1|2|auto|force) *$' "$1/etc/NetworkManager" "$1/usr/lib/NetworkManager"; then
    echo sch_ingress cls_bpf
  fi
}

# Usage: nmc_add_native PACKAGE IMAGE. One static file is both programs, and needs nothing else.
# In a dracut module, a plain `install` would call the module's own function of that name.
nmc_add_native() {
  mkdir -p "$2$nmc_home" "$2/usr/bin" &&
    command install -m 755 "$1/dist/native/nm-configure" "$2$nmc_home/nm-configure" &&
    ln -sf nm-configure "$2$nmc_home/nm-initrd-generator" &&
    ln -sf "..${nmc_home#/usr}/nm-configure" "$2/usr/bin/nm-configure"
}

# Usage: nmc_add_programs PACKAGE NODE IMAGE, once Node.js and its libraries are in the image.
nmc_add_programs() {
  (cd "$1/dist" && cp nm-configure nm-initrd-generator ./*.node "$3$nmc_home") || return
  if [ "${NM_CONFIGURE_TRIM-}" != n ]; then
    if command -v strip >/dev/null; then strip "$3$nmc_home/node" || return; fi
    env -i "$2" "$1/initrd/trim-node.mjs" "$3$nmc_home/node" || return
  fi
  for nmc_program in nm-configure nm-initrd-generator; do
    env -i "$2" "$3$nmc_home/$nmc_program" --write-code-cache || return
  done
  mkdir -p "$3/usr/bin"
  # shellcheck disable=SC2016 # For the shell in the image.
  printf '#!/bin/sh\nexec %s/node %s/nm-configure "$@"\n' $nmc_home $nmc_home >"$3/usr/bin/nm-configure"
  chmod 755 "$3/usr/bin/nm-configure"
}
