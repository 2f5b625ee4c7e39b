#!/bin/sh
# Brings the network up. Unlike /proc/cmdline, getcmdline includes /etc/cmdline.d.

# shellcheck source=/dev/null
. /lib/dracut-lib.sh

exec nm-configure --configure-and-quit=initrd --export=dracut --cmdline="$(getcmdline)"
