import type { Cancel, Clock } from '../../base/time.ts';
import { sleep } from '../../base/time.ts';
import type { Ip } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import type { KernelEvent } from '../../platform-api.ts';
import * as bpf from '../sockets/bpf.ts';
import { addressKey, decodeAddress, encodeAddressDump, encodeIp6Query } from './addresses.ts';
import { KernelCache } from './cache.ts';
import { Channel, type Request } from './channel.ts';
import { decodeBridgePort, decodeLink, encodeLinkQuery } from './links.ts';
import {
  NLM_F_DUMP,
  RTM_DELADDR,
  RTM_DELLINK,
  RTM_DELROUTE,
  RTM_GETADDR,
  RTM_GETLINK,
  RTM_NEWADDR,
  RTM_NEWLINK,
  RTM_NEWROUTE,
  readU8,
  readU32,
} from './message.ts';
import { decodeRoutes, PROTOCOLS } from './routes.ts';

/** RTMGRP_LINK, and the address and route groups of IPv4 and IPv6. */
const GROUPS = 0x1 | 0x10 | 0x40 | 0x100 | 0x400;
const RECEIVE_BUFFER = 8 << 20;
const NLMSG_NOOP = 1;
const OUR_PROTOCOLS = [PROTOCOLS.static, PROTOCOLS.ra, PROTOCOLS.dhcp];
const RETRY_MS = 100;
const MAX_FIRST_TRIES = 20;

/** The kernel drops route events that are not about ours, so a routing daemon's churn neither wakes nor overruns us. */
function filterRoutes(descriptor: number): void {
  bpf.attachFilter(descriptor, [
    bpf.loadHalf(4),
    bpf.ifEqual(bpf.hostHalf(RTM_NEWROUTE), bpf.DROP),
    bpf.unlessEqual(bpf.hostHalf(RTM_DELROUTE), bpf.ACCEPT),
    bpf.loadByte(16 + 5),
    ...OUR_PROTOCOLS.map((protocol) => bpf.ifEqual(protocol, bpf.ACCEPT)),
    bpf.DROP,
  ]);
}

/**
 * Keeps the cache true. Its queries go through the socket that hears the events, so an answer takes its right place
 * among them, and once it has come, so has every earlier event.
 */
export class Monitor {
  readonly cache = new KernelCache((event) => this.emit(event));
  readonly #clock: Clock;
  readonly #isOwnPort: (port: number) => boolean;
  readonly #listeners = new Set<(event: KernelEvent) => void>();
  readonly #channel: Channel;
  /** What has been reported since the dumps began; whatever else the cache holds is gone. */
  #seen?: { readonly links: Set<number>; readonly addresses: Set<string> };
  #synchronizing?: Promise<void>;
  #losses = 0;
  #barrier?: Promise<void>;

  constructor(clock: Clock, isOwnPort: (port: number) => boolean) {
    this.#clock = clock;
    this.#isOwnPort = isOwnPort;
    this.#channel = new Channel(
      { protocol: 0, groups: GROUPS, receiveBuffer: RECEIVE_BUFFER, prepare: filterRoutes },
      {
        message: (type, payload, port, isReply) => this.#take(type, payload, port, isReply),
        drained: () => this.cache.announceAddresses(),
        lost: () => this.#recover(),
      },
    );
  }

  start(): Promise<void> {
    this.#synchronizing = this.#synchronize(MAX_FIRST_TRIES);
    return this.#synchronizing;
  }

  subscribe(listener: (event: KernelEvent) => void): Cancel {
    const entry = (event: KernelEvent): void => listener(event);
    this.#listeners.add(entry);
    this.#channel.listen(true);
    return () => {
      this.#listeners.delete(entry);
      this.#channel.listen(this.#listeners.size > 0);
    };
  }

  emit(event: KernelEvent): void {
    for (const listener of this.#listeners) {
      try {
        listener(event);
      } catch (error) {
        // The fault is the listener's and must surface, but not halfway through an update of the cache.
        queueMicrotask(() => {
          throw error;
        });
      }
    }
  }

  /** Resolves once the cache shows every event so far. */
  catchUp(): Promise<void> {
    const payload = (): Uint8Array => {
      this.#barrier = undefined;
      return new Uint8Array();
    };
    this.#barrier ??= this.#ask({ action: 'read events', type: NLMSG_NOOP, flags: 0, kind: 'change', payload });
    return this.#barrier;
  }

  /** A link that is down changes without an event. Asking also makes the kernel act on a carrier change at once. */
  refreshLink(index: number): Promise<void> {
    const payload = encodeLinkQuery(index);
    return this.#ask({ action: 'read a link', type: RTM_GETLINK, flags: 0, kind: 'query', payload });
  }

  /** An IPv6 address that is tentative changes without an event, and one that skips detection is announced late. */
  refreshIp6(index: number, address: Ip): Promise<void> {
    const payload = encodeIp6Query(index, address);
    return this.#ask({ action: 'read an address', type: RTM_GETADDR, flags: 0, kind: 'query', payload });
  }

  /** A query fails when its subject is gone, which an event has told, or in an overrun, which the dumps make up for. */
  #ask(request: Request): Promise<void> {
    const settled = (): Promise<void> | undefined => this.#synchronizing;
    return this.#channel.request(request).then(settled, settled);
  }

  #recover(): void {
    this.#losses++;
    this.#synchronizing ??= this.#synchronize(Infinity).then(() => this.emit({ type: 'resynchronized' }));
  }

  async #synchronize(maxTries: number): Promise<void> {
    for (let tries = 1; ; tries++) {
      const losses = this.#losses;
      const seen = { links: new Set<number>(), addresses: new Set<string>() };
      this.#seen = seen;
      try {
        await Promise.all([
          this.#dump('list the links', RTM_GETLINK, encodeLinkQuery(0)),
          this.#dump('list the addresses', RTM_GETADDR, encodeAddressDump()),
        ]);
        if (losses !== this.#losses) continue;
        this.#seen = this.#synchronizing = undefined;
        this.cache.keepOnlyLinks(seen.links);
        this.cache.keepOnlyAddresses(seen.addresses);
        this.cache.announceAddresses();
        return;
      } catch (error) {
        if (tries >= maxTries) throw error;
        await sleep(this.#clock, RETRY_MS);
      }
    }
  }

  #dump(action: string, type: number, payload: Uint8Array): Promise<unknown> {
    return this.#channel.request({ action, type, flags: NLM_F_DUMP, kind: 'dump', payload });
  }

  #take(type: number, payload: Uint8Array, port: number, isReply: boolean): void {
    if (type === RTM_NEWLINK) {
      const link = decodeLink(payload) ?? decodeBridgePort(payload, this.cache.links);
      if (!link) return;
      this.#seen?.links.add(link.index);
      if (!isReply && !this.#isOwnPort(port)) this.#hurry(link);
      this.cache.putLink(link);
    } else if (type === RTM_DELLINK) {
      // With the bridge family, it only says that a port left its bridge.
      if (readU8(payload, 0) === 0) this.cache.removeLink(readU32(payload, 4));
    } else if (type === RTM_NEWADDR || type === RTM_DELADDR) {
      const found = decodeAddress(payload, this.#clock.now(), (index) => this.cache.links.get(index)?.name);
      if (!found) return;
      if (type === RTM_DELADDR) this.cache.removeAddress(found.index, addressKey(found.address));
      else this.cache.putAddress(found.index, found.address);
      this.#seen?.addresses.add(`${found.index} ${addressKey(found.address)}`);
    } else if (type === RTM_DELROUTE && OUR_PROTOCOLS.includes(readU8(payload, 5)) && !this.#isOwnPort(port)) {
      for (const route of decodeRoutes(payload, this.#clock.now())) this.emit({ type: 'route-removed', route });
    }
  }

  /** The kernel acts on carrier changes at most once a second, unless someone asks about the link. */
  #hurry(link: Link): void {
    if (!link.carrier) return;
    const before = this.cache.links.get(link.index);
    if (!link.running && !before?.carrier) void this.refreshLink(link.index);
    const controller = link.controller === undefined ? undefined : this.cache.links.get(link.controller);
    if (controller?.up && !controller.running) void this.refreshLink(controller.index);
  }
}
