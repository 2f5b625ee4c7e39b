#!/bin/sh
# Usage: run.sh [ARCHITECTURE...]
# Builds the native programs for each architecture, checks that a second build gives the same bytes, and boots them.
set -eu
cd "$(dirname "$0")/../.."
[ $# -gt 0 ] || set -- x64 arm64 ppc64le s390x

# The guests' output is compared with that of this machine's own build.
scripts/build-native.sh --out build/architectures/host nm-configure
for architecture; do
  out=build/architectures/$architecture
  rm -rf "$out" "$out.again"
  scripts/build-native.sh --arch "$architecture" --out "$out"
  scripts/build-native.sh --arch "$architecture" --out "$out.again"
  diff -r "$out" "$out.again" || { echo "The build for $architecture is not reproducible." >&2; exit 1; }
  rm -r "$out.again"
done
ARCHITECTURES=$* exec scripts/with-tools.sh architectures node --import tsx scripts/test.ts test/architectures
