#!/bin/sh
# Usage: isp-serve INTERFACE [PPPD-OPTION...]. Runs in the guest, and plays a provider in the namespace `isp`, in
# place of any that ran there before: PPPoE, router advertisements and a delegated prefix.
set -eu
interface=$1
shift
for pid in $(ip netns pids isp); do kill -9 "$pid" 2>/dev/null || true; done
[ -e /dev/pts/ptmx ] || { mkdir -p /dev/pts && mount -t devpts devpts /dev/pts; }
modprobe ppp_async

# `ip netns exec` lays this directory over /etc/ppp.
cd /etc/netns/isp/ppp
printf '%s\n' 'name isp' 'ms-dns 203.0.113.53' 'ms-dns 203.0.113.54' 'ipv6 ::1,::2' 'logfile /run/isp.log' "$@" \
  >pppoe-server-options
cat >ipv6-up <<'END'
#!/bin/sh
export PATH=/usr/sbin:/usr/bin
for file in /run/radvd.pid /run/dhcp6s.pid; do [ ! -f $file ] || { kill -9 "$(cat $file)"; rm $file; }; done
ip address replace 2001:db8:1::1/64 dev "$1"
ip route replace 2001:db8:aa00::/56 dev "$1"
echo "interface $1 { AdvSendAdvert on; prefix 2001:db8:1::/64 {}; RDNSS 2001:db8:1::53 {}; };" >/run/radvd.conf
echo 'host router { duid 00:03:00:01:02:00:00:00:00:07; prefix 2001:db8:aa00::/56 3600; };' >/run/dhcp6s.conf
dhcp6s -c /run/dhcp6s.conf -P /run/dhcp6s.pid "$1"
radvd -C /run/radvd.conf -p /run/radvd.pid
END
chmod +x ipv6-up
mkdir -p /var/lib/dhcpv6
: >/run/isp.log
ip netns exec isp sysctl -qw net.ipv6.conf.all.forwarding=1
ip netns exec isp pppoe-server -I "$interface" -L 203.0.113.1 -R 203.0.113.100 -S "${SERVICE:-internet}" </dev/null
