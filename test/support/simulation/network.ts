import type { Link } from '../../../src/net/link.ts';
import type { Sockets } from '../../../src/platform-api.ts';
import { decodeDhcp4, dhcp4TypeOf } from '../../../src/protocol/dhcp4/index.ts';
import { be32, ips, reply4 } from '../dhcp-peers.ts';
import type { FakeClock } from '../fake-clock.ts';
import { BLANK_ADVERTISEMENT, encodeAdvertisement } from '../router.ts';
import type { SimulatedKernel } from './kernel.ts';

type Receive = (payload: Uint8Array, sender: string) => void;

/** Each MAC address has a subnet of its own, after its last byte. */
const numberOf = (mac: string): number => Number.parseInt(mac.slice(-2), 16);
export const leasedTo = (mac: string): string => `198.18.${numberOf(mac)}.50`;

function advertisement(mac: string): Uint8Array {
  const prefix = { address: `2001:db8:${numberOf(mac)}::`, length: 64 };
  const prefixes = [{ prefix, onLink: true, autonomous: true, validLifetime: 7200, preferredLifetime: 3600 }];
  return encodeAdvertisement({ ...BLANK_ADVERTISEMENT, routerLifetime: 1800, prefixes });
}

/** A DHCP server and a router behind every cable. Nobody answers ARP or DHCPv6. */
export class SimulatedNetwork implements Sockets {
  /** The delay of each copy of the next packet that arrives: none where it is lost. */
  fate: () => readonly number[] = () => [1];
  leaseSeconds = 3600;
  /** The indexes of the links whose cable leads to no server or router. */
  readonly silentLinks = new Set<number>();
  readonly openSockets = new Set<{ kind: string; index: number; receive: Receive }>();

  constructor(
    private readonly clock: FakeClock,
    private readonly kernel: SimulatedKernel,
  ) {}

  dhcp4(link: Link, _dscp: number, receive: Receive) {
    const { send, close } = this.#open('dhcp4', link, receive, (request, mac) => {
      const type = ({ 1: 'offer', 3: 'ack' } as const)[dhcp4TypeOf(decodeDhcp4(request))];
      const server = leasedTo(mac).replace(/50$/, '1');
      const options = { 3: ips(server), 51: be32(this.leaseSeconds) };
      return type && reply4(request, type, { address: leasedTo(mac), server, options });
    });
    return { broadcast: send, unicast: send, close };
  }

  ndisc = (link: Link, receive: Receive) => this.#open('ndisc', link, receive, (_, mac) => advertisement(mac));
  arp = (link: Link, _address: string, receive: Receive) => this.#open('arp', link, receive);
  dhcp6 = (link: Link, _source: string, receive: Receive) => this.#open('dhcp6', link, receive);
  resolve = async () => [];
  reverse = async () => undefined;
  services = async () => ({
    echo: (link: Link, _family: number, receive: Receive) => this.#open('echo', link, receive),
    router: (link: Link, solicited: () => void) => this.#open('router', link, solicited),
    lldp: (link: Link, receive: Receive) => this.#open('lldp', link, receive),
    unicastEapol: (link: Link, heard: () => void) => this.#open('eapol', link, heard),
  });

  probe({ index }: Link, _address: string, _port: number, done: (outcome: 'open' | 'unreachable') => void) {
    const [delay] = this.fate();
    const isOpen = () => delay !== undefined && this.kernel.links.get(index)?.carrier;
    return this.clock.at(this.clock.now() + (delay ?? 3000), () => done(isOpen() ? 'open' : 'unreachable'));
  }

  #open(
    kind: string,
    { index }: Link,
    receive: Receive,
    answer?: (request: Uint8Array, mac: string) => Uint8Array | undefined,
  ) {
    const socket = { kind, index, receive };
    this.openSockets.add(socket);
    const deliver = (payload: Uint8Array): void => {
      for (const each of [...this.openSockets])
        if (each.kind === kind && each.index === index) each.receive(payload, 'fe80::1');
    };
    const cross = (arrive: () => void): void => {
      const isLive = () => this.kernel.links.get(index)?.carrier;
      if (isLive())
        for (const delay of this.fate()) this.clock.at(this.clock.now() + delay, () => isLive() && arrive());
    };
    const send = (request: Uint8Array): void => {
      const link = this.kernel.links.get(index);
      if (!link?.up) throw new Error('network is down');
      const reply = answer?.(request, link.mac);
      if (reply && !this.silentLinks.has(index)) cross(() => cross(() => deliver(reply)));
    };
    return { send, close: () => void this.openSockets.delete(socket) };
  }
}
