#!/bin/sh
# Runs in the guest. Makes four simulated radios: wlan0 is the machine's own, and the others go to the network
# namespace `air`. There, wlan1 has the access points, wlan2 is for a second one, and wlan3 is another station.
set -e
PATH=$PATH:/usr/sbin:/sbin

modprobe -a ccm gcm ctr cmac hmac sha512_generic drbg jitterentropy_rng seqiv ghash-generic bridge || true
# The guest has no regulatory database. With regtest=5, the radios bring rules that allow an access point on 5 GHz.
modprobe mac80211_hwsim radios=4 regtest=5
ip netns add air
for radio in wlan1 wlan2 wlan3; do
  iw phy "$(cat /sys/class/net/$radio/phy80211/name)" set netns name air
done
ip -n air link set lo up
ip -n air link add lan up type bridge
ip -n air address add 203.0.113.1/24 dev lan
mkdir -p /run/air
ip netns exec air dnsmasq --conf-file=/dev/null --port=0 --interface=lan --no-ping --dhcp-authoritative --user=root \
  --dhcp-range=203.0.113.100,203.0.113.199,1h --dhcp-leasefile=/run/air/leases --pid-file=/run/air/dnsmasq.pid

echo '"anna" PWD,PEAP "correct horse"
"node7" TLS
"anna" MSCHAPV2 "correct horse" [2]' >/run/air/users
count=0
network() {
  count=$((count + 1))
  if [ $count = 1 ]; then printf 'interface=wlan1\nhw_mode=g\nchannel=1\nieee80211n=1\n'; else echo "bss=ap$count"; fi
  printf '%s\n' "bssid=02:00:00:00:a1:0$count" bridge=lan ctrl_interface=/run/air/hostapd "$@"
}
wpa2='wpa=2
rsn_pairwise=CCMP'
{
  network ssid=cafe
  network ssid=home "$wpa2" wpa_key_mgmt=WPA-PSK 'wpa_passphrase=open sesame'
  network ssid=modern "$wpa2" wpa_key_mgmt=SAE ieee80211w=2 sae_pwe=1 'sae_password=short'
  network ssid=enhanced "$wpa2" wpa_key_mgmt=OWE ieee80211w=2
  network ssid=attic "$wpa2" wpa_key_mgmt=WPA-PSK 'wpa_passphrase=open sesame' ignore_broadcast_ssid=1
  network ssid=campus "$wpa2" 'wpa_key_mgmt=WPA-EAP WPA-EAP-SHA256' ieee80211w=1 ieee8021x=1 eap_server=1 \
    eap_user_file=/run/air/users server_cert=/etc/pki-lab/radius.example.org.pem \
    private_key=/etc/pki-lab/radius.example.org.key
  # The name is a quote, a line break, a byte that is not UTF-8, and a dollar sign.
  # shellcheck disable=SC2016
  network ssid2=220aff24 "$wpa2" wpa_key_mgmt=WPA-PSK 'wpa_passphrase=a"b\n $(c) #é"'
} >/run/air/wlan1.conf
ip -n air link set wlan1 address 02:00:00:00:a1:01
# Under emulation, OWE's arithmetic outlasts the 100 ms after which the kernel repeats an association request, and
# hostapd then drops the station. At real-time priority it answers before the kernel's worker gets to run.
ip netns exec air chrt --fifo 10 hostapd -B -P /run/air/wlan1.pid -f /run/air/wlan1.log /run/air/wlan1.conf
