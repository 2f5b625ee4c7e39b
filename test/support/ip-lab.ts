// Servers and checks for the lab tests of IPv4 and IPv6.
import assert from 'node:assert/strict';
import { createInterface } from 'node:readline';
import { type Dhcp4Message, decodeDhcp4, dhcp4TypeOf } from '../../src/protocol/dhcp4/index.ts';
import { type Reply4, reply4 } from './dhcp-peers.ts';
import { eventually, type Lab, OFFICE, type Outcome, type Process, SCRATCH } from './lab.ts';
import { keyfile, profileWith } from './link-fixtures.ts';

/** For `labTest`, where it uses `radvd`, `dhcpd` or `dhcrelay`. */
export const SERVERS = { packages: ['radvd', 'isc-dhcp-server', 'isc-dhcp-relay'] };

/** What SLAAC makes of `OFFICE.mac`. */
export const EUI64 = '2001:db8:1::ff:fe00:101';
export const LINK_LOCAL = 'fe80::ff:fe00:101';

/** eth0 on the switch `lan`, with no server. */
export async function bare(lab: Lab): Promise<void> {
  await lab.lan('lan', `${OFFICE.router}/24`, `${OFFICE.router6}/64`);
  await lab.nic('eth0', 'lan', OFFICE.mac);
}

/** Stores a profile for the card. A family that is not mentioned is disabled. */
export function store(lab: Lab, sections: Record<string, object>, nic = 'eth0'): void {
  const off = { method: 'disabled' };
  lab.profile(nic, keyfile(profileWith(nic, 'ethernet', { ipv4: off, ipv6: off, ...sections })));
}

export const configure = (lab: Lab, ...args: string[]): Promise<Outcome> =>
  lab.configure(['--configure-and-quit=initrd', ...args]);

export async function ready(run: Promise<Outcome>): Promise<string> {
  const { status, output } = await run;
  assert.equal(status, 0, output);
  return output;
}

export async function notReady(run: Promise<Outcome>, ...reasons: RegExp[]): Promise<void> {
  const { status, output } = await run;
  assert.equal(status, 1, output);
  for (const reason of reasons) assert.match(output, reason);
}

/** A refusal proves that packets went both ways. */
export async function assertReaches(lab: Lab, address: string): Promise<void> {
  assert.match((await lab.run(['bash', '-c', `: </dev/tcp/${address}/9`])).stderr, /Connection refused/);
}

/** The lines of `ip route show`, with single spaces and no time left. */
export async function routeLines(lab: Lab, family: 4 | 6, selector = ''): Promise<string[]> {
  const text = await lab.must(`ip -oneline -${family} route show ${selector}`);
  const lines = text.split('\n').map((line) =>
    line
      .replace(/ expires \d+sec| pref medium/g, '')
      .replace(/\s+/g, ' ')
      .trim(),
  );
  return lines.filter((line) => line !== '' && !line.startsWith('fe80::/64'));
}

/** Another host on `lan` that has these addresses. */
export function squat(lab: Lab, ...prefixes: string[]): Promise<string> {
  return lab.netIp(
    'link add squatter link lan address 02:00:00:00:00:bb up type macvlan mode bridge',
    ...prefixes.map((prefix) => `address add ${prefix} dev squatter`),
  );
}

/** Advertises from fe80::1. `statements` are those of an interface in radvd.conf. */
export async function radvd(lab: Lab, statements: string, lan = 'lan', source = 'fe80::1'): Promise<Process> {
  const file = `${SCRATCH}/radvd-${lan}-${source}`;
  const common = `AdvSendAdvert on; AdvRASrcAddress { ${source}; };`;
  lab.files.write(file, `interface ${lan} { ${common} ${statements} };\n`);
  await lab.netIp(`address replace ${source}/64 dev ${lan} nodad`);
  const server = await lab.spawn(`radvd --nodaemon -d 1 -m stderr -C ${file} -p ${file}.pid`, { side: 'net' });
  await server.waitFor(/polling for/);
  return server;
}

/** ISC's server, on `lan` or else on the link `far0` of the namespace `far`. Its `output` is its log. */
export async function dhcpd(
  lab: Lab,
  family: 4 | 6,
  configuration: string,
  place: 'net' | 'far' = 'net',
): Promise<Process> {
  const file = `${SCRATCH}/dhcpd${family}`;
  const link = place === 'net' ? 'lan' : 'far0';
  lab.files.write(`${file}.conf`, `authoritative; ping-check false; ${configuration}\n`);
  lab.files.write(`${file}.leases`, '');
  await eventually(async () => (await lab.must(`ip -n ${place} address show ${link} -tentative`)).includes('fe80:'));
  const server = await lab.spawn(
    `nsenter --net=/run/netns/${place} dhcpd -${family} -d --no-pid -cf ${file}.conf -lf ${file}.leases ${link}`,
  );
  await server.waitFor(/Server starting service/);
  return server;
}

const UDP_PIPE = `
  const socket = require('dgram').createSocket('udp4').on('message', (packet) => console.log(packet.toString('hex')));
  socket.bind(67, () => { socket.setBroadcast(true); console.error('listening'); });
  require('readline').createInterface(process.stdin)
    .on('line', (line) => socket.send(Buffer.from(line, 'hex'), 68, '255.255.255.255'));`;

export interface ScriptedServer {
  /** What it gives from now on. */
  reply: Reply4;
  /** In place of acknowledgements. */
  refuses: boolean;
  silent: boolean;
  readonly heard: Dhcp4Message[];
}

/** A DHCPv4 server on `lan` that says whatever the test wants. */
export async function scriptedServer(lab: Lab, reply: Reply4 = {}): Promise<ScriptedServer> {
  await lab.netIp('route add 255.255.255.255 dev lan');
  const pipe = await lab.spawn([process.execPath, '-e', UDP_PIPE], { side: 'net' });
  const server: ScriptedServer = { reply, refuses: false, silent: false, heard: [] };
  createInterface(pipe.child.stdout).on('line', (line) => {
    const request = Buffer.from(line, 'hex');
    const message = decodeDhcp4(request);
    server.heard.push(message);
    const type = ({ 1: 'offer', 3: server.refuses ? 'nak' : 'ack' } as const)[dhcp4TypeOf(message)];
    if (!type || server.silent) return;
    pipe.child.stdin.write(`${Buffer.from(reply4(request, type, server.reply)).toString('hex')}\n`);
  });
  await pipe.waitFor(/listening/);
  return server;
}
