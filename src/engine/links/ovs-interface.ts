import type { Blueprint, LinkContext, LinkDriver } from './link-type.ts';

/** Open vSwitch has made the link by now. Its kind is `tun` if the bridge runs in user space. */
function blueprint({ platform, name, profile }: LinkContext): Blueprint {
  const link = platform.kernel.linkNamed(name);
  if (link) return { kind: link.kind === 'tun' ? 'tun' : 'openvswitch' };
  throw new Error(`${name} is in no Open vSwitch port; set connection.controller in '${profile.connection.id}'`);
}

export const driver: LinkDriver = { blueprint, bus: () => ({ type: 24, interfaces: { OvsInterface: {} } }) };
