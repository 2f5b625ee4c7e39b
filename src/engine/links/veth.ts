import { text } from '../../net/attributes.ts';
import type { Link } from '../../net/link.ts';
import { linkMessage } from '../../net/netlink.ts';
import { WIRED_ON_BUS } from './ethernet.ts';
import type { Blueprint, LinkContext, LinkType } from './link-type.ts';

const VETH_INFO_PEER = 1;
const IFLA_IFNAME = 3;

function blueprint({ profile, platform }: LinkContext): Blueprint {
  const peer = profile.veth?.peer ?? '';
  /** A peer that has moved to another namespace has no name here. */
  function mismatch({ parent }: Link): string | undefined {
    const current = parent === undefined ? undefined : platform.kernel.links.get(parent);
    return current && current.name !== peer ? 'peer' : undefined;
  }
  const initial = [{ type: VETH_INFO_PEER, value: linkMessage(0, 0, [text(IFLA_IFNAME, peer)]) }];
  return { kind: 'veth', initial, mismatch };
}

export const veth: LinkType = {
  metric: 100,
  needsCarrier: true,
  isVirtual: (profile) => profile.veth?.peer !== undefined,
  blueprint,
  bus: () => ({ type: 20, interfaces: { Wired: WIRED_ON_BUS, Veth: { Peer: ['o', (link) => link.parent] } } }),
};
