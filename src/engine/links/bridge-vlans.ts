import { concatBytes } from '../../base/bytes.ts';
import {
  type Attribute,
  attributeValue,
  decodeAttributes,
  nested,
  u16,
  u32,
  unsignedOf,
} from '../../net/attributes.ts';
import type { Link } from '../../net/link.ts';
import { linkMessage, NLM_F_DUMP } from '../../net/netlink.ts';
import type { BridgeVlan } from '../../profile/profile.ts';
import type { LinkContext } from './link-type.ts';
import { reportedNumber } from './options.ts';

export const IFLA_BR = { stp: 5, vlanFiltering: 7, defaultPvid: 39 } as const;
const AF_BRIDGE = 7;
const RTM = { remove: 17, get: 18, set: 19 } as const;
const IFLA = { familySpecific: 26, extraMask: 29 } as const;
const WITH_VLAN_RANGES = 4;
const IFLA_BRIDGE = { flags: 0, vlanInfo: 2 } as const;
const ON_SELF = 2;
const FLAG = { pvid: 2, untagged: 4, rangeStart: 8, rangeEnd: 16 } as const;

/** The flags of each VLAN, by its id. */
type Membership = Map<number, number>;

function wantedBy(bridge: Link, vlans: readonly BridgeVlan[]): Membership {
  const wanted: Membership = new Map();
  const defaultPvid = reportedNumber(bridge.kindData, IFLA_BR.defaultPvid) ?? 0;
  if (defaultPvid > 0) wanted.set(defaultPvid, FLAG.untagged | (vlans.some(({ pvid }) => pvid) ? 0 : FLAG.pvid));
  for (const { first, last, pvid, untagged } of vlans) {
    for (let id = first; id <= last; id++) wanted.set(id, (pvid ? FLAG.pvid : 0) | (untagged ? FLAG.untagged : 0));
  }
  return wanted;
}

async function read({ platform }: LinkContext, link: Link): Promise<Membership> {
  const query = linkMessage(AF_BRIDGE, 0, [u32(IFLA.extraMask, WITH_VLAN_RANGES)]);
  const replies = await platform.kernel.routeRequest(`read the VLANs of ${link.name}`, RTM.get, NLM_F_DUMP, query);
  const entries = replies
    .filter((reply) => unsignedOf(reply.slice(4, 8)) === link.index)
    .flatMap((reply) => attributeValue(decodeAttributes(reply.subarray(16)), IFLA.familySpecific) ?? [])
    .flatMap((spec) => decodeAttributes(spec).filter(({ type }) => type === IFLA_BRIDGE.vlanInfo));
  const found: Membership = new Map();
  let previous = 0;
  for (const { value } of entries) {
    const [flags, last] = [unsignedOf(value.slice(0, 2)), unsignedOf(value.slice(2, 4))];
    for (let id = flags & FLAG.rangeEnd ? previous : last; id <= last; id++) {
      found.set(id, flags & (FLAG.pvid | FLAG.untagged));
    }
    previous = last;
  }
  return found;
}

/** An entry takes 8 bytes, so all 4094 fit into one attribute. */
async function send(context: LinkContext, link: Link, type: number, vlans: [number, number][]): Promise<void> {
  if (vlans.length === 0) return;
  const isBridge = link.kind === 'bridge';
  const flagsOf = new Map(vlans);
  const entries = vlans
    .toSorted(([a], [b]) => a - b)
    .flatMap(([id, flags]): Attribute[] => {
      const [follows, continues] = [flagsOf.get(id - 1) === flags, flagsOf.get(id + 1) === flags];
      if (follows && continues) return [];
      const position = (follows ? FLAG.rangeEnd : 0) | (continues ? FLAG.rangeStart : 0);
      return [{ type: IFLA_BRIDGE.vlanInfo, value: concatBytes([u16(0, flags | position).value, u16(0, id).value]) }];
    });
  const spec = nested(IFLA.familySpecific, [...(isBridge ? [u16(IFLA_BRIDGE.flags, ON_SELF)] : []), ...entries]);
  const action = `set ${isBridge ? 'bridge' : 'bridge-port'}.vlans on ${link.name}`;
  await context.platform.kernel.routeRequest(action, type, 0, linkMessage(AF_BRIDGE, link.index, [spec]));
}

/** Leaves a filtering bridge, or its port, in the listed VLANs and the default one only. */
export async function setVlans(
  context: LinkContext,
  bridge: Link,
  link: Link,
  vlans: readonly BridgeVlan[],
): Promise<void> {
  if (!reportedNumber(bridge.kindData, IFLA_BR.vlanFiltering)) return;
  const [wanted, found] = [wantedBy(bridge, vlans), await read(context, link)];
  const missing = [...wanted].filter(([id, flags]) => found.get(id) !== flags);
  const unwanted = [...found].filter(([id]) => !wanted.has(id));
  await send(context, link, RTM.set, missing);
  await send(context, link, RTM.remove, unwanted);
}
