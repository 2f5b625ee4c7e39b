import assert from 'node:assert/strict';
import { eventually, type Lab, OFFICE, type Process, SCRATCH } from '../../support/lab.ts';

export const LEASED = `${OFFICE.address}/24`;
export const DISPATCHER = '/etc/NetworkManager/dispatcher.d';
const EVENTS = `${SCRATCH}/events`;

export const configure = (lab: Lab, text: string): void =>
  lab.files.write('/etc/NetworkManager/conf.d/test.conf', text);

/** A profile for `nic` with no IPv6. `ipv4` is the content of that section. */
export const wired = (id: string, nic: string, ipv4 = 'method=auto', connection = ''): string =>
  `[connection]\nid=${id}\ntype=ethernet\ninterface-name=${nic}\n${connection}\n[ipv4]\n${ipv4}\n[ipv6]\nmethod=disabled\n`;

export const fixed = (address: string, more = ''): string => `method=manual\naddress1=${address}\n${more}`;

/** The office, with a DHCP profile for eth0. */
export function uplink(lab: Lab, ...dnsmasqOptions: string[]): Promise<Process> {
  lab.profile('uplink', wired('uplink', 'eth0'));
  return lab.office(...dnsmasqOptions);
}

/** Resolves once every device has come up or failed. */
export async function startDaemon(lab: Lab, ...args: string[]): Promise<Process> {
  const daemon = await lab.daemon(...args);
  await daemon.waitFor(/start-up is complete/);
  return daemon;
}

export const hasAddresses = (lab: Lab, nic: string, ...expected: string[]): Promise<void> =>
  eventually(async () => assert.deepEqual((await lab.addresses(nic)).sort(), expected));

export const fileMatches = (lab: Lab, path: string, pattern: RegExp): Promise<void> =>
  eventually(() => assert.match(lab.files.read(path), pattern));

/** `DEVICE METRIC` of each IPv4 default route, the winner first. */
export const defaultRoutes = async (lab: Lab): Promise<string[]> =>
  (await lab.routes(4, 'default')).map(({ dev, metric }) => `${dev} ${metric}`);

/** A dispatcher script in which `note TEXT` adds a line to `notes(lab)`. */
export const script = (lab: Lab, path: string, body: string, mode = 0o755): void =>
  lab.files.write(path, `#!/bin/sh\nnote() { printf '%s\\n' "$*" >>${EVENTS}; }\n${body}\n`, mode);

export const notes = (lab: Lab): string[] =>
  lab.files.exists(EVENTS) ? lab.files.read(EVENTS).split('\n').slice(0, -1) : [];

export const noted = (lab: Lab, ...expected: string[]): Promise<void> =>
  eventually(() => assert.deepEqual(notes(lab), expected));

/** Prints each datagram that arrives at the socket. */
export async function listenAt(lab: Lab, path: string): Promise<Process> {
  lab.files.makeDirectory(path.replace(/\/[^/]*$/, ''));
  const listener = await lab.spawn(['socat', '-u', `UNIX-RECV:${path}`, '-']);
  await eventually(() => lab.files.exists(path));
  return listener;
}
