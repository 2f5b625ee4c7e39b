import { sameBytes } from '../../base/bytes.ts';
import { type Instant, seconds } from '../../base/time.ts';
import { decodeLldp, LLDP_LIMITS, type LldpNeighbor } from './frame.ts';

/** The neighbours on one link, each for as long as its last frame said. */
export class NeighborTable {
  readonly #entries = new Map<string, { readonly neighbor: LldpNeighbor; readonly expiresAt: Instant }>();

  /** The one that was heard first comes first. */
  get neighbors(): LldpNeighbor[] {
    return Array.from(this.#entries.values(), ({ neighbor }) => neighbor);
  }

  get nextExpiry(): Instant {
    return Math.min(...Array.from(this.#entries.values(), ({ expiresAt }) => expiresAt));
  }

  /** Returns whether `neighbors` has changed. A full table keeps those that it has. */
  receive(frame: Uint8Array, now: Instant): boolean {
    const neighbor = decodeLldp(frame);
    if (!neighbor) return false;
    const key = JSON.stringify([neighbor.chassis, neighbor.port]);
    if (neighbor.timeToLive === 0) return this.#entries.delete(key);
    const known = this.#entries.get(key);
    if (!known && this.#entries.size >= LLDP_LIMITS.neighbors) return false;
    this.#entries.set(key, { neighbor, expiresAt: now + seconds(neighbor.timeToLive) });
    return !known || !sameBytes(known.neighbor.raw, frame);
  }

  /** Returns whether `neighbors` has changed. */
  expire(now: Instant): boolean {
    const { size } = this.#entries;
    for (const [key, { expiresAt }] of this.#entries) if (expiresAt <= now) this.#entries.delete(key);
    return this.#entries.size < size;
  }
}
