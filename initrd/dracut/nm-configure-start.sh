#!/bin/sh
# Brings the network up. With the argument `generate`, it only writes the profiles.

# shellcheck source=/dev/null
. /lib/dracut-lib.sh

home=/usr/lib/nm-configure

# Prints what follows the kernel's own arguments: a `--` that is not inside quotes, and the arguments for init.
init_arguments() {
  read -r rest </proc/cmdline
  rest=" $rest "
  while :; do
    case ${rest%%\"*} in *' -- '*) rest=" -- ${rest#* -- }" && printf '%s' "${rest% }" && return ;; esac
    case $rest in *\"*\"*) rest=${rest#*\"*\"} ;; *) return ;; esac
  done
}

# getcmdline puts /etc/cmdline.d before the kernel's line, and dracut-ng puts /run/initramfs/cmdline.d after it,
# where a `--` would hide it.
cmdline=$(getcmdline)
for_init=$(init_arguments)
if [ -n "$for_init" ]; then
  case $cmdline in *"$for_init"*) cmdline="${cmdline%"$for_init"*} ${cmdline##*"$for_init"}" ;; esac
fi

[ "${1-}" = generate ] || exec nm-configure --configure-and-quit=initrd --export=dracut --keep-trying --cmdline="$cmdline"

# The native generator is a link to the runner. The bundle is a file, which needs Node.js.
set -- $home/nm-initrd-generator
[ -L "$1" ] || set -- $home/node "$1"
set -f
# shellcheck disable=SC2086 # One word an argument.
exec "$@" -- $cmdline
