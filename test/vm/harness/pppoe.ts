import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { PROFILES, PROJECT } from '../../support/lab.ts';
import { type GuestRoot, SLOW } from './guest-root.ts';
import type { Machine } from './machine.ts';

export const PEER = '203.0.113.1';
/** The provider delegates 2001:db8:aa00::/56 to this DUID. */
export const DUID = '00:03:00:01:02:00:00:00:00:07';
/** An account whose name and password would break out of any careless quoting. */
export const ODD = { username: 'zoe "o\'b" #1', password: 'pa ss"\\ \'$(x) #ü noauth' };

const ACCOUNTS = `alice * secret *\n"zoe \\"o'b\\" #1" * "pa ss\\"\\\\ '$(x) #ü noauth" *\n`;

/** Adds pppd to a guest's root, and a provider that the command `isp-serve` starts. Nothing is a service. */
export async function addPppoe(root: GuestRoot): Promise<void> {
  const packages = ['ppp', 'pppoe', 'radvd', 'wide-dhcpv6-server'];
  const { stdout } = await promisify(execFile)(join(PROJECT, 'test/vm-slow/packages/download.sh'), packages);
  await root.lab.sh(
    `for deb in ${stdout.trim()}/*.deb; do
      dpkg-deb --fsys-tarfile $deb | tar -x -C ${root.path} --keep-directory-symlink --exclude='*/systemd/*' --exclude='*/init.d/*'
    done`,
    { timeout: SLOW },
  );
  root.write('/usr/local/sbin/isp-serve', readFileSync(join(PROJECT, 'test/vm/harness/pppoe-server.sh')), 0o755);
  for (const method of ['pap', 'chap']) root.write(`/etc/netns/isp/ppp/${method}-secrets`, ACCOUNTS, 0o600);
}

/** Moves a card into the provider's namespace. */
export const giveToProvider = (card: string): string =>
  `ip netns add isp; ip link set ${card} netns isp; ip -n isp link set lo up; ip -n isp link set ${card} up`;

/** `lines` are separated by `|`. */
export const profileText = (id: string, lines: string): string =>
  `[connection]\nid=${id}\n${lines.replaceAll('\\', '\\\\').replaceAll('|', '\n')}\n`;

export const storeProfile = (machine: Machine, id: string, lines: string): Promise<void> =>
  machine.write(`${PROFILES}/${id}.nmconnection`, profileText(id, lines), 0o600);

/** Repeats a script in the guest until it succeeds. A failure shows the logs of both ends. */
export function waitUntil(machine: Machine, script: string): Promise<string> {
  const repeated = `for try in $(seq 240); do (${script}) >/run/found 2>&1 && exec cat /run/found; sleep 0.5; done`;
  return machine.sh(`${repeated}; tail -n 40 /run/found /run/*.log; ip address; exit 1`, SLOW);
}

/** Prints the process ids of the pppds that are ours, and not the provider's. */
export const OUR_PPPDS = 'grep -las nm-configure-pp[p]/ /proc/[0-9]*/cmdline | cut -d/ -f3';

export const START_BUS = 'mkdir -p /run/dbus; dbus-daemon --system --fork';
export const START_DAEMON = 'nm-daemon --no-daemon --log-level=debug >>/run/daemon.log 2>&1 & echo $! >/run/daemon.pid';
