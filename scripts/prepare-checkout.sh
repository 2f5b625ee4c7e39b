#!/bin/sh
# Makes a fresh clone ready: installs the npm packages unless they are current, and builds.
set -eu
cd "$(dirname "$0")/.."

scripts/install-modules.sh
npm run --silent build >&2
