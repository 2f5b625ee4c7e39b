import { fromUtf8 } from '../../src/base/bytes.ts';
import { attributeValue, decodeAttributes, unsignedOf } from '../../src/net/attributes.ts';
import { type Family, ipFromBytes, type Prefix } from '../../src/net/ip.ts';
import type { RoutingRule } from '../../src/net/ip-config.ts';
import type { Kernel } from '../../src/platform-api.ts';

const RTM_GETRULE = 34;
const NLM_F_DUMP = 0x300;
const HEADER_SIZE = 12;
const FIB_RULE_INVERT = 2;
const RTPROT_KERNEL = 2;
const FR_ACT_TO_TBL = 1;
const UNSET = 0xffff_ffff;
const FRA = {
  dst: 1,
  src: 2,
  iif: 3,
  priority: 6,
  fwmark: 10,
  suppressPrefixLength: 14,
  table: 15,
  fwmask: 16,
  oif: 17,
  l3mdev: 19,
  uidRange: 20,
  protocol: 21,
  ipProto: 22,
  sport: 23,
  dport: 24,
};
const ACTIONS: ReadonlyMap<number, RoutingRule['action']> = new Map([
  [6, 'blackhole'],
  [7, 'unreachable'],
  [8, 'prohibit'],
]);

export interface KernelRules {
  readonly rules: RoutingRule[];
  /** The priorities of those that a profile cannot hold, such as one that jumps to another. */
  readonly leftOut: number[];
}

/** The routing rules, apart from those that the kernel makes itself. */
export async function readRules(kernel: Kernel, family: Family): Promise<KernelRules> {
  const request = new Uint8Array(HEADER_SIZE);
  request[0] = family === 4 ? 2 : 10;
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
    const priority = number(FRA.priority) ?? 0;
    if (replyFamily !== request[0] || number(FRA.protocol) === RTPROT_KERNEL || number(FRA.l3mdev)) continue;
    if (action !== FR_ACT_TO_TBL && !ACTIONS.has(action)) {
      found.leftOut.push(priority);
      continue;
    }
    const suppressed = number(FRA.suppressPrefixLength);
    found.rules.push({
      family,
      priority,
      action: ACTIONS.get(action),
      table: number(FRA.table) || table || undefined,
      invert: (unsignedOf(reply.subarray(8, HEADER_SIZE)) & FIB_RULE_INVERT) !== 0 || undefined,
      from: prefix(FRA.src, fromLength),
      to: prefix(FRA.dst, toLength),
      tos: tos || undefined,
      ipproto: number(FRA.ipProto),
      sport: range(FRA.sport),
      dport: range(FRA.dport),
      uidrange: range(FRA.uidRange),
      fwmark: number(FRA.fwmark),
      fwmask: number(FRA.fwmask),
      iif: name(FRA.iif),
      oif: name(FRA.oif),
      suppressPrefixLength: suppressed === UNSET ? undefined : suppressed,
    });
  }
  return found;
}
