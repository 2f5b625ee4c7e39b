import { type Instant, seconds } from '../../../../base/time.ts';
import { isLinkLocal } from '../../../../net/ip.ts';
import type { DatagramSocket, ServiceSockets } from '../../../../platform-api.ts';
import { encodeOffer, LONGEST, type Offer } from '../../../../protocol/ndisc/advertise.ts';
import { addressesOf } from '../../../ip/host.ts';
import type { StepHost } from '../../step.ts';

/** RFC 4861 §6.2.1 and §10. */
const INTERVAL = { least: seconds(3), initial: seconds(16), shortest: seconds(200), longest: seconds(600) };
const INITIAL_COUNT = 3;
const RETRY_TIME = seconds(1);

/** Sends router advertisements on one link: after a change, when a host asks, and every few minutes. */
export class Advertiser {
  readonly #socket: DatagramSocket;
  #offer: Offer = { prefixes: [], nameServers: [], searchDomains: [] };
  /** The prefixes that hosts may still be using, and until when they are told not to (RFC 9096 §3.5). */
  readonly #withdrawn = new Map<string, Instant>();
  #sentAt: Instant = -Infinity;
  #dueAt: Instant = Infinity;
  #sentSinceChange = 0;

  constructor(
    private readonly host: StepHost,
    sockets: ServiceSockets,
  ) {
    this.#socket = sockets.router(host.connection.link, () => {
      if (this.#hurry()) host.context.wake();
    });
  }

  update(offer: Offer, now: Instant): void {
    if (JSON.stringify(offer) === JSON.stringify(this.#offer)) return;
    for (const { address } of this.#offer.prefixes) this.#withdrawn.set(address, now + seconds(LONGEST.valid));
    for (const { address } of offer.prefixes) this.#withdrawn.delete(address);
    this.#offer = offer;
    this.#sentSinceChange = 0;
    this.#hurry();
  }

  /** Returns the next deadline. */
  tick(now: Instant): Instant {
    if (now < this.#dueAt) return this.#dueAt;
    const { shortest, longest, initial } = INTERVAL;
    const usual = shortest + this.host.context.platform.random.fraction() * (longest - shortest);
    if (!this.#send(now)) this.#dueAt = now + RETRY_TIME;
    else this.#dueAt = now + (++this.#sentSinceChange < INITIAL_COUNT ? initial : usual);
    return this.#dueAt;
  }

  /** With `withdraws`, hosts are told that the router and its prefixes are gone. */
  close(withdraws: boolean): void {
    const now = this.host.context.now();
    if (withdraws) {
      this.update({ ...this.#offer, prefixes: [] }, now);
      this.#send(now);
    }
    this.#socket.close();
  }

  /** Returns whether the next advertisement has been brought forward. */
  #hurry(): boolean {
    const before = this.#dueAt;
    this.#dueAt = Math.min(before, this.#sentAt + INTERVAL.least);
    return this.#dueAt < before;
  }

  /** Returns false if it has to be tried again. */
  #send(now: Instant): boolean {
    const { ip } = this.host;
    for (const [address, until] of this.#withdrawn) if (until <= now) this.#withdrawn.delete(address);
    const expired = { length: 64, validUntil: now, preferredUntil: now };
    const gone = Array.from(this.#withdrawn.keys(), (address) => ({ address, ...expired }));
    const prefixes = [...this.#offer.prefixes, ...gone.reverse()];
    if (prefixes.length === 0) return true;
    // Hosts accept an advertisement only from a link-local address.
    if (!addressesOf(ip, 6).some(({ address, state }) => isLinkLocal(address) && state === 'usable')) return false;
    try {
      this.#socket.send(encodeOffer({ ...this.#offer, prefixes }, ip.link.mac, now));
    } catch {
      return false;
    }
    this.#sentAt = now;
    return true;
  }
}
