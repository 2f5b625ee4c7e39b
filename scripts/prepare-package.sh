#!/bin/sh
# npm's `prepare`: builds after `npm install` in a checkout, before `npm pack`, and in the clone made for a git URL.
set -eu
cd "$(dirname "$0")/.."

case $PWD in
  */_cacache/tmp/git-clone*)
    # npm runs this twice in such a clone: while it installs the build tools, which this variable marks, and to pack.
    [ -z "${_PACOTE_NO_PREPARE_:-}" ] || exit 0
    # With --global, that first step instead links the package's place to the clone, which npm then deletes.
    place=${npm_config_global_prefix:-}/lib/node_modules/nm-configure
    if [ -L "$place" ] && [ "$(realpath "$place")" = "$(pwd -P)" ]; then
      rm "$place"
      mkdir "$place"
    fi
    ;;
esac
exec scripts/prepare-checkout.sh
