#!/bin/sh
# Runs in the guest. Each line on AGENT_PORT, by default the second serial port, is a script in base64; the answer is
# one line with its exit status, its output and its errors.
export PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin LC_ALL=C HOME=/root
exec <>"${AGENT_PORT:-/dev/ttyS1}" >&0
[ ! -t 0 ] || stty raw -echo
echo ready
while read -r script; do
  echo "$script" | base64 -d >/dev/agent.sh
  # New files, as whatever the last script left running still writes to the old ones.
  rm -f /dev/agent.out /dev/agent.err
  sh -e /dev/agent.sh </dev/null >/dev/agent.out 2>/dev/agent.err
  echo "$? $(base64 -w0 /dev/agent.out) $(base64 -w0 /dev/agent.err)"
done
