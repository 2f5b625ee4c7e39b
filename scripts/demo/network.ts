// The far end of the demo's cable: makes the veth pair, then serves DHCP on it.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync, statSync } from 'node:fs';
import { toUtf8 } from '../../src/base/bytes.ts';
import { text, u32 } from '../../src/net/attributes.ts';
import { ipToBytes } from '../../src/net/ip.ts';
import { linkMessage } from '../../src/net/netlink.ts';
import { openPlatform } from '../../src/platform/index.ts';
import {
  DHCP4_OPTION,
  DHCP4_TYPE,
  type Dhcp4Message,
  decodeDhcp4,
  dhcp4TypeOf,
  encodeDhcp4,
} from '../../src/protocol/dhcp4/index.ts';
import { uint32 } from '../../src/protocol/wire.ts';

const ROUTER = '198.51.100.1';
const CLIENT = '198.51.100.50';
const OWN_NAMESPACE = '/run/netns/net';

const VETH_INFO_PEER = 1;
const IFLA_IFNAME = 3;
const IFLA_NET_NS_PID = 19;
/** The sandbox's first process, which is on the host's side. */
const HOST_PID = 1;
/** Where both ends have the same index, the kernel reports carrier up to a second late. */
const HOST_INDEX = 2;

const LEASE: [number, Uint8Array][] = [
  [DHCP4_OPTION.serverId, ipToBytes(ROUTER)],
  [DHCP4_OPTION.leaseTime, Uint8Array.from(uint32(3600))],
  [DHCP4_OPTION.subnetMask, ipToBytes('255.255.255.0')],
  [DHCP4_OPTION.routers, ipToBytes(ROUTER)],
  [DHCP4_OPTION.nameServers, ipToBytes('198.51.100.53')],
  [DHCP4_OPTION.domainName, toUtf8('lab.example.org')],
  [DHCP4_OPTION.rootPath, toUtf8(`${ROUTER}:/srv/root`)],
];

function answer(request: Dhcp4Message): Uint8Array | undefined {
  const asked = dhcp4TypeOf(request);
  if (asked !== DHCP4_TYPE.discover && asked !== DHCP4_TYPE.request) return undefined;
  const type = asked === DHCP4_TYPE.discover ? DHCP4_TYPE.offer : DHCP4_TYPE.ack;
  const options = new Map([[DHCP4_OPTION.messageType, Uint8Array.of(type)], ...LEASE]);
  return encodeDhcp4({ ...request, op: 'reply', yiaddr: CLIENT, siaddr: ROUTER, options });
}

async function layCable(): Promise<void> {
  const { kernel } = await openPlatform();
  const peer = linkMessage(0, HOST_INDEX, [text(IFLA_IFNAME, 'eth0'), u32(IFLA_NET_NS_PID, HOST_PID)]);
  const attributes = [{ type: VETH_INFO_PEER, value: peer }];
  const { index } = await kernel.createLink({ name: 'router', kind: 'veth', attributes });
  await kernel.changeLink(index, { up: true });
  await kernel.setAddress(index, { address: ROUTER, length: 24 });
}

async function main(): Promise<void> {
  if (!existsSync(OWN_NAMESPACE) || statSync(OWN_NAMESPACE).ino !== statSync('/proc/self/ns/net').ino) {
    throw new Error('this runs only inside the namespaces of `npm run demo`');
  }
  await layCable();
  const socket = createSocket('udp4', (bytes) => {
    const request = decodeDhcp4(bytes);
    const reply = request && answer(request);
    if (reply) socket.send(reply, 68, '198.51.100.255');
  });
  await once(socket.bind(67), 'listening');
  socket.setBroadcast(true);
  console.log(`eth0 is cabled to a router and DHCPv4 server at ${ROUTER}/24. There is no IPv6 router.`);
}

main();
