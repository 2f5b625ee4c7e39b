import { parseIp } from '../../net/ip.ts';
import type { DatagramSocket } from '../../platform-api.ts';
import { decodeArp, encodeArp } from '../../protocol/acd/index.ts';
import type { Dhcp4Lease } from '../../protocol/dhcp4/index.ts';
import type { IpHost } from './host.ts';

/** Asks for a lease's router with ARP. As in RFC 4436, an answer suggests that the link is still on the same network. */
export class RouterCheck {
  hasAnswer = false;
  readonly #host: IpHost;
  #socket: DatagramSocket | undefined;

  constructor(host: IpHost) {
    this.#host = host;
  }

  /** Throws where the request cannot be sent. */
  ask({ address, server, options }: Dhcp4Lease): void {
    const { context, link } = this.#host;
    const router = parseIp(options.routers?.split(' ')[0] ?? '', 4) ?? server;
    if (this.hasAnswer || router === undefined || link.mac === undefined) return;
    this.#socket ??= context.platform.sockets.arp(link, router, (payload) => {
      if (decodeArp(payload)?.senderIp !== router) return;
      this.hasAnswer = true;
      context.wake();
    });
    this.#socket.send(encodeArp({ operation: 'request', senderMac: link.mac, senderIp: address, targetIp: router }));
  }

  close(): void {
    this.#socket?.close();
    this.#socket = undefined;
  }
}
