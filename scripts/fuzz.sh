#!/bin/sh
# The property tests with many more cases and a new seed.
set -eu
cd "$(dirname "$0")/.."

export FUZZ_RUNS="${FUZZ_RUNS:-20000}" FUZZ_SEED="${FUZZ_SEED:-$(($(date +%s) % 1000000000))}"
[ $# -gt 0 ] || set -- test/fuzz
echo "To repeat this run: FUZZ_SEED=$FUZZ_SEED FUZZ_RUNS=$FUZZ_RUNS npm run fuzz -- $*"
exec node --import tsx scripts/test.ts "$@"
