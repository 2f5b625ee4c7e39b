import { sameBytes } from '../../base/bytes.ts';
import { familyOf } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import type { KernelAddress, KernelEvent } from '../../platform-api.ts';
import { addressKey } from './addresses.ts';

/** Lifetimes are reported in whole seconds and count down, so the same deadline reads a little differently each time. */
const LIFETIME_SLACK = 1500;
const NO_ADDRESSES: readonly KernelAddress[] = [];

function sameLink(a: Link, b: Link): boolean {
  for (const name in a) {
    const left = a[name as keyof Link];
    const right = b[name as keyof Link];
    if (left !== right && !(left instanceof Uint8Array && right instanceof Uint8Array && sameBytes(left, right))) {
      return false;
    }
  }
  return true;
}

function sameAddress(a: KernelAddress, b: KernelAddress): boolean {
  return (Object.keys({ ...a, ...b }) as (keyof KernelAddress)[]).every((name) =>
    name === 'validUntil' || name === 'preferredUntil'
      ? Math.abs((a[name] ?? Infinity) - (b[name] ?? Infinity)) < LIFETIME_SLACK
      : a[name] === b[name],
  );
}

const isIp6 = ({ address }: KernelAddress): boolean => familyOf(address) === 6;

/** Converts between the order of age and the kernel's, in which IPv6 addresses come newest first. */
const withIp6Reversed = (addresses: readonly KernelAddress[]): KernelAddress[] => [
  ...addresses.filter((address) => !isIp6(address)),
  ...addresses.filter(isIp6).reverse(),
];

interface AddressSet {
  /** The oldest comes first. */
  readonly byKey: Map<string, KernelAddress>;
  list?: readonly KernelAddress[];
}

/** The links and addresses as last reported, and the events that their changes amount to. */
export class KernelCache {
  readonly links = new Map<number, Link>();
  readonly #byName = new Map<string, Link>();
  readonly #addresses = new Map<number, AddressSet>();
  readonly #changedAddresses = new Set<number>();
  readonly #emit: (event: KernelEvent) => void;

  constructor(emit: (event: KernelEvent) => void) {
    this.#emit = emit;
  }

  linkNamed(name: string): Link | undefined {
    return this.#byName.get(name);
  }

  addresses(index: number): readonly KernelAddress[] {
    const set = this.#addresses.get(index);
    if (!set) return NO_ADDRESSES;
    set.list ??= withIp6Reversed([...set.byKey.values()]);
    return set.list;
  }

  putLink(link: Link): void {
    const previous = this.links.get(link.index);
    if (previous && sameLink(previous, link)) return;
    if (previous) this.#forgetName(previous);
    this.links.set(link.index, link);
    this.#byName.set(link.name, link);
    this.#emit(previous ? { type: 'link', link, previous } : { type: 'link', link });
  }

  removeLink(index: number): void {
    const link = this.links.get(index);
    this.#addresses.delete(index);
    if (!link) return;
    this.links.delete(index);
    this.#forgetName(link);
    this.#emit({ type: 'link-removed', link });
  }

  putAddress(index: number, address: KernelAddress): void {
    const byKey = this.#addresses.get(index)?.byKey ?? new Map<string, KernelAddress>();
    const key = addressKey(address);
    const previous = byKey.get(key);
    if (previous && sameAddress(previous, address)) return;
    // An address that the kernel promotes becomes the last of the primary ones.
    if (previous?.secondary && !address.secondary) byKey.delete(key);
    this.#addresses.set(index, { byKey: byKey.set(key, address) });
    this.#changedAddresses.add(index);
  }

  removeAddress(index: number, key: string): void {
    const byKey = this.#addresses.get(index)?.byKey;
    if (!byKey?.delete(key)) return;
    this.#addresses.set(index, { byKey });
    this.#changedAddresses.add(index);
  }

  keepOnlyLinks(present: ReadonlySet<number>): void {
    for (const index of this.links.keys()) if (!present.has(index)) this.removeLink(index);
  }

  /** `present` holds `INDEX KEY`, in the order of the kernel's dump. */
  keepOnlyAddresses(present: ReadonlySet<string>): void {
    const positions = new Map(Array.from(present, (entry, at) => [entry, at]));
    for (const [index, { byKey }] of this.#addresses) {
      for (const key of byKey.keys()) if (!present.has(`${index} ${key}`)) this.removeAddress(index, key);
      const positionOf = (address: KernelAddress): number => positions.get(`${index} ${addressKey(address)}`) ?? 0;
      const byAge = withIp6Reversed([...byKey.values()].sort((a, b) => positionOf(a) - positionOf(b)));
      this.#addresses.set(index, { byKey: new Map(byAge.map((address) => [addressKey(address), address])) });
    }
  }

  /** One event a link, however many of its addresses changed. */
  announceAddresses(): void {
    for (const index of this.#changedAddresses) {
      this.#changedAddresses.delete(index);
      if (this.links.has(index)) this.#emit({ type: 'addresses', index });
    }
  }

  #forgetName(link: Link): void {
    if (this.#byName.get(link.name) === link) this.#byName.delete(link.name);
  }
}
