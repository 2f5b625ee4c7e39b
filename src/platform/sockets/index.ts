import { system } from '#host';
import { type Ip, parseIp } from '../../net/ip.ts';
import type { Sockets } from '../../platform-api.ts';
import { ARP_PACKETS, DHCP_PACKETS, openArp, openDhcp4 } from './ipv4.ts';
import { openDhcp6, openNdisc } from './ipv6.ts';
import { PacketHub } from './packet-hub.ts';
import { probe } from './tcp.ts';

async function resolve(name: string): Promise<Ip[]> {
  const answers = name === '' || name.includes('\0') ? [] : await system.lookUpName(name);
  return [...new Set(answers.flatMap((address) => parseIp(address) ?? []))];
}

export function openSockets(): Sockets {
  const dhcpHub = new PacketHub(DHCP_PACKETS);
  const arpHub = new PacketHub(ARP_PACKETS);
  return {
    dhcp4: (link, dscp, receive) => openDhcp4(dhcpHub, link, dscp, receive),
    arp: (link, address, receive) => openArp(arpHub, link, address, receive),
    ndisc: openNdisc,
    dhcp6: openDhcp6,
    probe,
    resolve,
    reverse: system.lookUpAddress,
    services: async () => (await import('./services.ts')).serviceSockets,
  };
}
