// How each program is started, as a line of bash. The lab gives it no environment but PATH.
import { existsSync } from 'node:fs';
import type { Lab } from '../test/support/network-lab.ts';
import { GENERATOR, PROJECT, RUNNER } from '../test/support/project.ts';
import { SCRATCH } from '../test/support/sandbox.ts';

export const US = 'nm-configure';
export const ON_NODE = 'nm-configure on Node.js';
export const NODE = 'bare Node.js';
export const STOCK = 'NetworkManager';

/** Writes the files that the program needs, and gives the script to time. */
export type Program = (lab: Lab) => string;

const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

export const OUR_GENERATOR = quoted(GENERATOR);
export const OUR_GENERATOR_ON_NODE = quoted(`${PROJECT}/dist/nm-initrd-generator`);
export const STOCK_GENERATOR = ['/usr/libexec', '/usr/lib/NetworkManager']
  .map((folder) => `${folder}/nm-initrd-generator`)
  .find(existsSync);

export const BARE_NODE = 'node -e 0';

const boot = (runner: string, cmdline: string): string =>
  `${quoted(runner)} --configure-and-quit=initrd --cmdline=${quoted(cmdline)}`;

export const ours = (cmdline: string): string => boot(RUNNER, cmdline);
export const oursOnNode = (cmdline: string): string => boot(`${PROJECT}/dist/nm-configure`, cmdline);

export const oursInTwoSteps = (cmdline: string): string =>
  `${OUR_GENERATOR} -- ${cmdline}; ${quoted(RUNNER)} --configure-and-quit=initrd`;

export const stock = (cmdline: string): string =>
  `${STOCK_GENERATOR} -- ${cmdline}; NM_CONFIG_ENABLE_TAG=initrd NetworkManager --configure-and-quit=initrd --no-daemon`;

/** What NetworkManager's newer releases do by default, and 1.42 only when told to. */
export const STOCK_CONFLICT_TIME = 200;

/** For nm-configure and NetworkManager alike. 0 turns IPv4 conflict detection off, and -1 leaves the default. */
export function detectConflicts(lab: Lab, milliseconds: number): void {
  lab.files.write('/etc/NetworkManager/conf.d/bench.conf', `[connection]\nipv4.dad-timeout=${milliseconds}\n`);
}

const USER_ID = 990;

function addUser(lab: Lab, name: string): void {
  lab.files.write('/etc/passwd', `root:x:0:0::/:/bin/sh\n${name}:x:${USER_ID}:${USER_ID}::/:/bin/false\n`);
  lab.files.write('/etc/group', `root:x:0:\n${name}:x:${USER_ID}:\n`);
}

/** It never exits, so its time ends with that of its wait-online. `networks` has the text for each name pattern. */
export const networkd =
  (networks: Readonly<Record<string, string>>, waitFor = ''): Program =>
  (lab) => {
    addUser(lab, 'systemd-network');
    // A real boot has these from tmpfiles.d. Where networkd makes them itself, wait-online can miss that and time out.
    for (const path of ['netif', 'netif/links']) lab.files.makeDirectory(`/run/systemd/${path}`, USER_ID);
    for (const [at, [name, text]] of Object.entries(networks).entries()) {
      lab.files.write(`/run/systemd/network/${at}.network`, `[Match]\nName=${name}\n[Network]\n${text}\n`);
    }
    return `/lib/systemd/systemd-networkd & /lib/systemd/systemd-networkd-wait-online --timeout=30 ${waitFor}`;
  };

/** Without its random delay at the start, and without hook scripts. */
export const dhcpcd =
  (args: string): Program =>
  (lab) => {
    addUser(lab, 'dhcpcd');
    lab.files.makeDirectory('/var/lib/dhcpcd');
    lab.files.write('/etc/dhcpcd.conf', 'nodelay\nnodev\nnoipv4ll\nscript ""\n');
    return `dhcpcd --waitip=4 ${args}`;
  };

const UDHCPC_SCRIPT = `#!/bin/busybox sh
[ "$1" = bound ] || exit 0
busybox ip address add "$ip/$mask" dev "$interface"
busybox ip route add default via "$router"
echo "nameserver $dns" >/etc/resolv.conf
`;

export const udhcpc =
  (args = ''): Program =>
  (lab) => {
    lab.files.write(`${SCRATCH}/udhcpc.sh`, UDHCPC_SCRIPT, 0o755);
    return `busybox ip link set eth0 up; busybox udhcpc -i eth0 -f -q -n -s ${SCRATCH}/udhcpc.sh ${args}`;
  };

/** Left to bring the link up itself, it sends before the switch forwards, and then waits 10 s. */
export const ipconfig =
  (args: string): Program =>
  () =>
    `busybox ip link set eth0 up; /usr/lib/klibc/bin/ipconfig -t 30 ${args}`;
