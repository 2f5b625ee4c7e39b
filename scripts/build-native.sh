#!/bin/sh
# Usage: build-native.sh [OPTION...]
# Runs scripts/native/main.ts with the compiler that it needs, which is unpacked into the cache if the machine lacks it.
set -eu
cd "$(dirname "$0")/.."
scripts/install-modules.sh

this=$(node -p "process.arch.replace('ppc64', 'ppc64le')")
architecture=$this own_compiler='' previous=''
for word; do
  case $previous=$word in
    --arch=*) architecture=$word ;;
    *=--arch=*) architecture=${word#--arch=} ;;
    --cc=* | *=--cc=*) own_compiler=yes ;;
  esac
  previous=$word
done

set -- node --import tsx scripts/native/main.ts "$@"
[ -z "$own_compiler" ] || exec "$@"
[ "$architecture" != "$this" ] || exec scripts/with-tools.sh native "$@"
exec scripts/with-tools.sh "native-$architecture" "$@"
