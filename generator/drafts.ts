import { isInterfaceName } from '../src/net/link.ts';
import { isInfinibandMac, type Mac, parseMac } from '../src/net/mac.ts';
import type { Warn } from './argument.ts';
import type { Options } from './arguments/options.ts';
import { type Draft, type DraftType, newDraft } from './draft.ts';

export type Device = { readonly name: string; readonly mac?: never } | { readonly name?: never; readonly mac: Mac };

export const SINGLE = 1;
const MULTIPLE = 3;
const ARGUMENT_PRIORITY = -100;

export const NAME_RULE = "a name has 1 to 15 bytes, none of / : % or white space, and is not 'all' or 'default'";

export const isDeviceName = (text: string): boolean => isInterfaceName(text) && !/\p{Cc}/u.test(text);

export function parseDevice(text: string, warn: Warn): Device | undefined {
  if (isDeviceName(text)) return { name: text };
  const mac = parseMac(text);
  if (mac !== undefined) return { mac };
  warn(`the interface '${text}' is neither a name nor a MAC address`, NAME_RULE);
  return undefined;
}

const guessType = ({ name, mac }: Device): DraftType =>
  (mac === undefined ? name.startsWith('ib') : isInfinibandMac(mac)) ? 'infiniband' : 'ethernet';

/** The profiles so far. Their order matters: an argument that names no device may go to the first. */
export class Drafts {
  readonly #byName = new Map<string, Draft>();
  readonly #options: Options;

  constructor(options: Options) {
    this.#options = options;
  }

  get all(): Draft[] {
    return [...this.#byName.values()];
  }

  get count(): number {
    return this.#byName.size;
  }

  named(name: string): Draft | undefined {
    return this.#byName.get(name);
  }

  /** Replaces a draft of the same name. */
  add(draft: Draft): void {
    this.#byName.set(draft.name, draft);
  }

  /**
   * Adds a draft with automatic IPv4 and IPv6, and with the settings of the `rd.net.timeout.*` and `rd.net.dhcp.*`
   * arguments.
   */
  create(name: string, id: string, warn: Warn): Draft {
    const { dhcpTimeout, ignoreAutoDns, vendorClass, dscp, requiredTimeout, raTimeout } = this.#options;
    const draft = newDraft(name, id, 'arguments', warn);
    draft.connection['autoconnect-priority'] = ARGUMENT_PRIORITY;
    draft.connection['autoconnect-retries'] = 1;
    draft.connection['multi-connect'] = SINGLE;
    for (const ip of [draft.ipv4, draft.ipv6]) {
      ip['dhcp-timeout'] = dhcpTimeout;
      ip['ignore-auto-dns'] = ignoreAutoDns;
    }
    draft.ipv4['dhcp-vendor-class-identifier'] = vendorClass;
    draft.ipv4['dhcp-dscp'] = dscp;
    draft.ipv4['required-timeout'] = requiredTimeout;
    draft.ipv6['ra-timeout'] = raTimeout;
    this.add(draft);
    return draft;
  }

  /** The device's draft. If it is new, it has the type given, else the one that its name or address suggests. */
  forDevice(device: Device, warn: Warn, type = guessType(device)): Draft {
    const name = device.mac === undefined ? device.name : device.mac.toUpperCase();
    const known = this.named(name);
    if (known) return known;
    const draft = this.create(name, name, warn);
    draft.type = type;
    if (device.mac === undefined) draft.connection['interface-name'] = name;
    else draft[isInfinibandMac(device.mac) ? 'infiniband' : 'ethernet']['mac-address'] = device.mac;
    return draft;
  }

  /** The draft for every Ethernet card that has no other. */
  forAnyDevice(warn: Warn): Draft {
    const known = this.named('default_connection');
    if (known) return known;
    const draft = this.create('default_connection', 'Wired Connection', warn);
    draft.connection['multi-connect'] = MULTIPLE;
    return draft;
  }
}
