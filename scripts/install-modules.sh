#!/bin/sh
# Installs the npm packages, unless they are current.
set -eu
cd "$(dirname "$0")/.."

stamp=node_modules/.package-lock.json
if [ ! -e $stamp ] || [ -n "$(find package-lock.json -newer $stamp)" ]; then
  # `npm install --global GIT-URL` hands its settings down, and so installs no build tools in its clone.
  npm ci --global=false --location=project --dry-run=false --include=dev --ignore-scripts --no-audit --no-fund >&2
fi
