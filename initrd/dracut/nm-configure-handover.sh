#!/bin/sh
# Sourced just before switch-root. Without these arguments there is nothing to stop or to remove.

if getargbool 0 rd.net.stay || getarg rd.net.handover= >/dev/null; then
  nm-configure handover
fi
