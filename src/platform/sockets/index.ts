import type { Sockets } from '../../base/platform.ts';
import type { Cancel } from '../../base/time.ts';
import { familyOf, type Ip, parseIp } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { lastErrno, libc } from '../libc.ts';
import { ARP_PACKETS, DHCP_PACKETS, openArp, openDhcp4 } from './ipv4.ts';
import { openDhcp6, openNdisc } from './ipv6.ts';
import { PacketHub } from './packet-hub.ts';
import { AF_INET, AF_INET6, ipEndpoint, SOCK_STREAM, Socket } from './socket.ts';

const ECONNREFUSED = 111;
const EINPROGRESS = 115;

function probe(link: Link, address: Ip, port: number, done: Parameters<Sockets['probe']>[3]): Cancel {
  const family = familyOf(address) === 4 ? AF_INET : AF_INET6;
  const socket = new Socket(`a TCP socket on ${link.name}`, [family, SOCK_STREAM, 0], (fresh) =>
    fresh.bindToDevice(link.name),
  );
  const finish = (errno: number | undefined): void => {
    if (socket.descriptor < 0) return;
    socket.close();
    done(errno === 0 ? 'open' : errno === ECONNREFUSED ? 'refused' : 'unreachable');
  };
  const endpoint = ipEndpoint(address, port, link.index);
  const errno = libc.connect(socket.descriptor, endpoint, endpoint.length) < 0 ? lastErrno() : 0;
  if (errno === EINPROGRESS) socket.onWritable(() => finish(socket.pendingError()));
  else setImmediate(finish, errno);
  return () => socket.close();
}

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
