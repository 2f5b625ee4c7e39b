#!/bin/bash
# What a user does with a VPN, and what comes of it. The test runs this against both daemons, and compares.
# Usage: script.sh up | back | down
set -u

step() {
  echo "\$ $*"
  "$@" 2>&1
  echo "exit $?"
}

eventually() {
  local deadline=$((SECONDS + 60))
  until "$@" >/dev/null 2>&1; do
    [ $SECONDS -lt $deadline ] || { echo "never: $*"; exit 1; }
    sleep 0.1
  done
}

# A refusal shows that a packet went there and one came back. The source shows which way they took.
reaches() {
  timeout 2 bash --norc -c "exec 3<>/dev/tcp/$1/9" 2>&1 | grep -q refused && ip -o route get "$1" | grep -oE 'dev \w+|src \S+'
}

shows() { nmcli "${@:2}" | grep -qx "$1"; }
has_no_tunnel() { ! ip link show tun0 && ! grep corp.example /etc/resolv.conf && ! ip route | grep 'metric 50'; }
routes() { ip -4 route; ip -6 route | grep -v ^fe80; }
tunnel() { ip -o address show tun0 scope global | grep -oE 'inet6? \S+'; ip -o link show tun0 | grep -oE 'mtu \S+'; }
resolver() { grep -v '^#' /etc/resolv.conf | tr '\n' ' '; echo; }
manager() {
  dbus-send --system --print-reply=literal --dest=org.freedesktop.NetworkManager /org/freedesktop/NetworkManager \
    org.freedesktop.DBus.Properties.Get string:org.freedesktop.NetworkManager "string:$1"
}

state() {
  step routes
  step resolver
  step nmcli -t -f NAME,TYPE,DEVICE,STATE connection show --active
  step nmcli -t -f GENERAL.DEFAULT connection show uplink
  step manager PrimaryConnectionType
}

up() {
  step nmcli connection up work "$@"
  eventually shows 'tun0:connected (externally)' -t -f DEVICE,STATE device
  eventually grep corp.example /etc/resolv.conf
  step tunnel
  step reaches 198.19.0.1
  step reaches 2001:db8:9::1
  step reaches 203.0.113.10
  step nmcli -t -f GENERAL,VPN.VPN-STATE,IP4.ADDRESS,IP4.GATEWAY,IP4.ROUTE,IP4.DNS,IP6.GATEWAY connection show work
  state
}

down() {
  step nmcli connection down work
  eventually has_no_tunnel
  eventually eval '! nmcli -g NAME connection show --active | grep -E "work|tun0"'
  state
}

case $1 in
  up)
    state
    step nmcli connection import type openvpn file /run/work.ovpn
    step nmcli connection modify work +vpn.data username=node7
    step nmcli connection up work
    eventually has_no_tunnel
    echo 'vpn.secrets.password:correct horse' >/run/passwords
    up passwd-file /run/passwords
    step nmcli connection up work
    ;;
  back)
    eventually reaches 198.19.0.1
    state
    ;;
  down)
    down
    step nmcli connection modify work ipv4.never-default yes ipv6.never-default yes ipv4.route-metric 70 \
      ipv4.routes '198.18.64.0/24' ipv4.dns-search lab.example +vpn.data password-flags=0 vpn.secrets 'password=correct horse'
    up
    down
    ;;
esac
