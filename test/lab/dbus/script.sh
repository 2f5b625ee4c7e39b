#!/bin/bash
# Drives whichever daemon is on the bus, and prints what nmcli and the kernel say after each step.
# It expects eth0 in the office, and eth1 and eth2 on another switch.
PROFILES=/etc/NetworkManager/system-connections

run() {
  echo "\$ nmcli $*"
  nmcli --terse --wait 60 "$@" 2>&1 | sort
  echo "exit ${PIPESTATUS[0]}"
}

# The daemons word their errors differently.
refused() {
  echo "\$ nmcli $*"
  nmcli --terse --wait 60 "$@" 2>&1 | grep -E 'libnm|WARNING|CRITICAL'
  echo "exit ${PIPESTATUS[0]}"
}

await() {
  local deadline=$((SECONDS + 60))
  until "$@"; do
    [ $SECONDS -lt $deadline ] || { echo "never: $*"; exit 1; }
    sleep 0.1
  done
}
in_state() { nmcli -g GENERAL.STATE device show "$1" 2>&1 | grep -q "^$2 "; }
named() { nmcli general hostname 2>&1 | grep -qx "$1"; }
routed() { ip route | grep -q "$1"; }
has() { ip -4 -o address | grep -q " $1/"; }
not() { ! "$@"; }

kernel() {
  echo '$ kernel'
  {
    ip -o address show scope global | awk '{ print $2, $4 }'
    ip route show table all | grep -v 'table local\|^fe80\|^multicast' | sed 's/ linkdown//; s/ *$//'
    ip rule
    ip -o link | sed -E 's/^[0-9]+: ([^:@]+).* (mtu [0-9]+) qdisc [a-z_]+( master [^ ]+)?.*/\1 \2\3/'
  } | sort
}

state() {
  run -f DEVICE,TYPE,STATE,CONNECTION device status
  run -f NAME,TYPE,AUTOCONNECT,DEVICE,STATE connection show
  kernel
}

files() {
  echo '$ files'
  stat -c '%a %n' $PROFILES/* /run/NetworkManager/system-connections/scratch* 2>/dev/null
}

await in_state eth0 30
await in_state eth1 30
await in_state eth2 30
run general status
run general permissions
run general hostname lab-host
await named lab-host
run general logging level DEBUG domains DHCP4,DNS
run general logging
refused general logging level LOUD
run general logging level INFO domains DEFAULT
run general reload
state

echo '# DHCP'
run connection add type ethernet con-name uplink ifname eth0 autoconnect no ipv6.method disabled
run connection up uplink
await routed default
run -f GENERAL.DEVICE,GENERAL.TYPE,GENERAL.HWADDR,GENERAL.MTU,GENERAL.STATE,GENERAL.DRIVER,GENERAL.IP-IFACE,GENERAL.CONNECTION,GENERAL.METERED,CAPABILITIES,INTERFACE-FLAGS,WIRED-PROPERTIES,IP4,IP6 device show eth0
run -f profile,GENERAL,IP4 connection show uplink
run -f DHCP4 device show eth0 | grep -E ' (ip_address|routers|subnet_mask|domain_name_servers|dhcp_lease_time) |:(ip_address|routers|subnet_mask|domain_name_servers|dhcp_lease_time) '
run general status
run networking connectivity check
state

echo '# Static addresses, reapply, and changes to the device alone'
run connection modify uplink ipv4.method manual ipv4.addresses 198.51.100.20/24 ipv4.gateway 198.51.100.1 \
  ipv4.dns 198.51.100.9 ipv4.dns-search example.org ipv4.routes '198.18.0.0/24 198.51.100.2 5 mtu=1400' \
  ipv4.routing-rules 'priority 5 from 198.51.100.0/24 table 7' ethernet.mtu 1400 \
  ipv6.method manual ipv6.addresses 2001:db8:1::20/64 ipv6.gateway 2001:db8:1::1
run connection up uplink
run -f profile,IP4,IP6 connection show uplink
run connection modify uplink +ipv4.routes '198.18.1.0/24 198.51.100.3'
run device reapply eth0
await routed 198.18.1.0
run device modify eth0 +ipv4.addresses 198.51.100.21/24
await has 198.51.100.21
run -g ipv4.addresses connection show uplink
kernel
run device reapply eth0
await not has 198.51.100.21
run connection modify uplink ethernet.cloned-mac-address 02:00:00:00:09:09
refused device reapply eth0
run connection modify uplink ethernet.cloned-mac-address ''
state

echo '# Files'
run connection clone uplink copy
run connection add save no type ethernet con-name scratch ifname eth1 autoconnect no
run connection modify --temporary copy connection.interface-name eth2
run -f NAME,FILENAME connection show | grep -v '^lo:'
run connection modify scratch connection.autoconnect-priority 5
files
(umask 077; printf '[connection]\nid=%s\ntype=ethernet\nautoconnect=false\n' loaded >$PROFILES/loaded.nmconnection)
run connection load $PROFILES/loaded.nmconnection
run -g connection.id connection show loaded
sed -i s/id=loaded/id=edited/ $PROFILES/loaded.nmconnection
run connection reload
run connection delete edited copy scratch
files

echo '# A bridge'
run connection add type bridge con-name br0 ifname br0 autoconnect no bridge.stp no \
  ipv4.method manual ipv4.addresses 203.0.113.2/24 ipv6.method disabled
run connection add type ethernet con-name port ifname eth1 master br0 autoconnect no
run connection up port
await in_state br0 100
run -f GENERAL.TYPE,GENERAL.STATE,BRIDGE,IP4 device show br0
run -f profile connection show port
state
run device delete br0
await in_state eth1 30
run connection delete br0 port
refused device delete nothing

echo '# Devices'
run device disconnect eth0
await in_state eth0 30
run -g GENERAL.AUTOCONNECT,GENERAL.REASON device show eth0
refused device disconnect eth0
refused connection up uplink ifname eth1
run connection modify uplink ipv4.routing-rules '' ethernet.mtu 0
run device connect eth0
run device set eth0 managed no autoconnect no
await in_state eth0 10
state
run device set eth0 managed yes autoconnect yes
await not in_state eth0 '[12]0'
run connection up uplink

echo '# Networking off and on'
run connection modify uplink connection.autoconnect yes
run networking off
await not has 198.51.100.20
await in_state eth0 10
run -f STATE,NETWORKING general status
run networking on
await in_state eth0 100
run connection down uplink
await in_state eth0 30
run connection delete uplink
state
