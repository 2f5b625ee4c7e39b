import { fromUtf8 } from '../../src/base/bytes.ts';
import { attributeValue, decodeAttributes, unsignedOf } from '../../src/net/attributes.ts';
import * as fib from '../../src/net/fib-rules.ts';
import { type Family, ipFromBytes, type Prefix } from '../../src/net/ip.ts';
import type { RoutingRule } from '../../src/net/ip-config.ts';
import { familyNumber, NLM_F_DUMP } from '../../src/net/netlink.ts';
import type { Kernel } from '../../src/platform-api.ts';

const RTM_GETRULE = 34;
const HEADER_SIZE = 12;
const RTPROT_KERNEL = 2;
const UNSET = 0xffff_ffff;
const ACTIONS = new Map<number, RoutingRule['action']>(
  Object.entries(fib.ACTIONS).map(([name, number]) => [number, name as RoutingRule['action']]),
);

export interface KernelRules {
  readonly rules: RoutingRule[];
  /** The priorities of those that a profile cannot hold, such as one that jumps to another. */
  readonly leftOut: number[];
}

/** The routing rules, apart from those that the kernel makes itself. */
export async function readRules(kernel: Kernel, family: Family): Promise<KernelRules> {
  const request = new Uint8Array(HEADER_SIZE);
  request[0] = familyNumber(family);
  const found: KernelRules = { rules: [], leftOut: [] };
  for (const reply of await kernel.routeRequest('list the routing rules', RTM_GETRULE, NLM_F_DUMP, request)) {
    const [replyFamily, toLength = 0, fromLength = 0, tos, table, , , action = 0] = reply;
    const attributes = decodeAttributes(reply.subarray(HEADER_SIZE));
    const read = <T>(type: number, decode: (value: Uint8Array) => T): T | undefined => {
      const value = attributeValue(attributes, type);
      return value && decode(value);
    };
    const number = (type: number): number | undefined => read(type, unsignedOf);
    const name = (type: number): string | undefined => read(type, (value) => fromUtf8(value.subarray(0, -1)));
    const prefix = (type: number, length: number): Prefix | undefined =>
      read(type, (value) => ({ address: ipFromBytes(value), length }));
    const range = (type: number): [number, number] | undefined =>
      read(type, (value) => [
        unsignedOf(value.subarray(0, value.length / 2)),
        unsignedOf(value.subarray(value.length / 2)),
      ]);
    const priority = number(fib.FRA_PRIORITY) ?? 0;
    if (replyFamily !== request[0] || number(fib.FRA_PROTOCOL) === RTPROT_KERNEL || number(fib.FRA_L3MDEV)) continue;
    if (action !== fib.FR_ACT_TO_TBL && !ACTIONS.has(action)) {
      found.leftOut.push(priority);
      continue;
    }
    const suppressed = number(fib.FRA_SUPPRESS_PREFIXLEN);
    found.rules.push({
      family,
      priority,
      action: ACTIONS.get(action),
      table: number(fib.FRA_TABLE) || table || undefined,
      invert: (unsignedOf(reply.subarray(8, HEADER_SIZE)) & fib.FIB_RULE_INVERT) !== 0 || undefined,
      from: prefix(fib.FRA_SRC, fromLength),
      to: prefix(fib.FRA_DST, toLength),
      tos: tos || undefined,
      ipproto: number(fib.FRA_IP_PROTO),
      sport: range(fib.FRA_SPORT_RANGE),
      dport: range(fib.FRA_DPORT_RANGE),
      uidrange: range(fib.FRA_UID_RANGE),
      fwmark: number(fib.FRA_FWMARK),
      fwmask: number(fib.FRA_FWMASK),
      iif: name(fib.FRA_IIFNAME),
      oif: name(fib.FRA_OIFNAME),
      suppressPrefixLength: suppressed === UNSET ? undefined : suppressed,
    });
  }
  return found;
}
