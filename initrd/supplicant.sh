# shellcheck shell=sh
# What an image needs for the profiles in it that log in with wpa_supplicant or pppd. Both image builders source this.

# Usage: nmc_log_in_needs IMAGE. Prints "program", "wifi", "pppd", "mppe" and "system-ca" where they are needed, and
# "path PATH" for each certificate, key or directory of certificates. A profile that does not start by itself needs nothing.
nmc_log_in_needs() {
  for nmc_profile in "$1"/etc/NetworkManager/system-connections/* "$1"/usr/lib/NetworkManager/system-connections/*; do
    [ -f "$nmc_profile" ] || continue
    nmc_directory=${nmc_profile#"$1"}
    nmc_directory=${nmc_directory%/*} awk '
      { sub(/^[ \t]+/, ""); sub(/[ \t\r]+$/, "") }
      /^\[/ { section = $0; if (section == "[802-1x]") needs = needs "program\n"; next }
      { key = value = $0; sub(/[ \t]*=.*/, "", key); sub(/^[^=]*=[ \t]*/, "", value) }
      section == "[connection]" && key == "autoconnect" { isManual = value ~ /^(false|no|off|0)$/ }
      section == "[connection]" && key == "type" && value ~ /^(macsec|wifi|wifi-p2p|802-11-wireless)$/ { needs = needs "program\n" }
      section == "[connection]" && key == "type" && value ~ /^(wifi|wifi-p2p|802-11-wireless)$/ { needs = needs "wifi\n" }
      section == "[pppoe]" { needs = needs "pppd\n" }
      section == "[ppp]" && key ~ /^require-mppe/ && value ~ /^(true|yes|on|1)$/ { needs = needs "mppe\n" }
      section != "[802-1x]" { next }
      key == "system-ca-certs" && value ~ /^(true|yes|on|1)$/ { needs = needs "system-ca\n"; hasSystemCa = 1 }
      key == "ca-cert" { hasOwnCa = 1 }
      key ~ /^((phase2-)?(ca-cert|ca-path|client-cert|private-key)|pac-file)$/ && value !~ /^(pkcs11:|data:|[0-9;]*$)/ {
        sub(/^file:\/\//, "", value)
        gsub(/\\s/, " ", value)
        needs = needs "path " (value ~ /^\// ? "" : ENVIRON["nmc_directory"] "/") value "\n"
      }
      END { if (hasSystemCa && hasOwnCa) needs = needs "path /etc/ssl/certs\n" }
      END { if (!isManual) printf "%s", needs }' <"$nmc_profile"
  done | sort -u
}

# Usage: nmc_log_in_program ROOT NAME PLUG-IN...
nmc_log_in_program() {
  nmc_root=$1 nmc_name=$2
  shift 2
  for nmc_program in "/usr/sbin/$nmc_name" "/sbin/$nmc_name" "/usr/bin/$nmc_name" ''; do
    [ ! -x "$nmc_root$nmc_program" ] || break
  done
  if [ -z "$nmc_program" ]; then
    echo "W: nm-configure: a profile logs in with $nmc_name, which is not installed; install it and rebuild" >&2
    return 0
  fi
  echo "$nmc_program"
  # OpenSSL 3 loads MD4 and DES, which MSCHAPv2 needs, from this plug-in.
  for nmc_file in "$@" "$nmc_root"/usr/lib/*/ossl-modules/legacy.so "$nmc_root"/usr/lib*/ossl-modules/legacy.so; do
    [ ! -f "$nmc_file" ] || printf '%s\n' "${nmc_file#"$nmc_root"}"
  done
}

# Usage: nmc_supplicant_programs IMAGE ROOT. The executables and plug-ins to copy with their libraries.
nmc_supplicant_programs() {
  if nmc_log_in_needs "$1" | grep -qx program; then nmc_log_in_program "$2" wpa_supplicant; fi
  if nmc_log_in_needs "$1" | grep -qx pppd; then nmc_log_in_program "$2" pppd "$2"/usr/lib*/pppd/*/pppoe.so; fi
}

# Usage: nmc_ppp_modules IMAGE
nmc_ppp_modules() {
  nmc_log_in_needs "$1" | sed -n -e 's/^pppd$/pppoe/p' -e 's/^mppe$/ppp_mppe sha1/p'
}

# Usage: nmc_supplicant_files IMAGE ROOT. The certificates and keys to copy.
nmc_supplicant_files() {
  nmc_log_in_needs "$1" | while read -r nmc_need nmc_path; do
    case $nmc_need in
      system-ca)
        for nmc_path in /etc/ssl/certs/ca-certificates.crt /etc/pki/tls/certs/ca-bundle.crt /etc/ssl/ca-bundle.pem \
          /etc/ssl/cert.pem; do
          [ ! -f "$2$nmc_path" ] || { echo $nmc_path && break; }
        done
        ;;
      path)
        [ -e "$2$nmc_path" ] || echo "W: nm-configure: a profile names $nmc_path, which does not exist" >&2
        for nmc_file in "$2$nmc_path" "$2$nmc_path"/*; do
          [ ! -f "$nmc_file" ] || printf '%s\n' "${nmc_file#"$2"}"
        done
        ;;
    esac
  done
}

# Usage: nmc_module_users SYSFS MODULE. The loaded modules that build on this one, directly or not.
nmc_module_users() {
  for nmc_user in "$1/module/$2/holders"/*; do
    [ ! -e "$nmc_user" ] || { echo "${nmc_user##*/}" && nmc_module_users "$1" "${nmc_user##*/}"; }
  done
}

# Usage: nmc_wifi_modules IMAGE SYSFS. The image builder adds the firmware that they name, and regulatory.db.
# A driver may load further parts of itself at run time, as iwlwifi does, so the card's own module is not enough.
nmc_wifi_modules() {
  nmc_log_in_needs "$1" | grep -qx wifi || return 0
  # mac80211 asks for its ciphers by name, so they are not among its dependencies.
  echo cfg80211 mac80211 rfkill aes ccm cmac ctr gcm ghash hmac sha256
  nmc_module_users "$2" cfg80211 | sort -u
}
