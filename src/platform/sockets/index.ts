import type { Sockets } from '../../base/platform.ts';
import { type Ip, parseIp } from '../../net/ip.ts';
import { ARP_PACKETS, DHCP_PACKETS, openArp, openDhcp4 } from './ipv4.ts';
import { openDhcp6, openNdisc } from './ipv6.ts';
import { PacketHub } from './packet-hub.ts';
import { probe } from './tcp.ts';

async function resolve(name: string): Promise<Ip[]> {
  const { lookup } = await import('node:dns/promises');
  try {
    const answers = name === '' ? [] : await lookup(name, { all: true });
    return [...new Set(answers.flatMap(({ address }) => parseIp(address) ?? []))];
  } catch {
    return [];
  }
}

async function reverse(address: Ip): Promise<string | undefined> {
  const { lookupService } = await import('node:dns/promises');
  try {
    return (await lookupService(address, 0)).hostname;
  } catch {
    return undefined;
  }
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
    reverse,
  };
}
