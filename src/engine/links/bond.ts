import { decodeAttributes, u16, u32, unsignedOf } from '../../net/attributes.ts';
import { ipFromBytes } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { macFromBytes } from '../../net/mac.ts';
import { type Profile, type Values, valueOf } from '../../profile/profile.ts';
import { bondOptions, primaryOf } from './bond-attributes.ts';
import { type LinkContext, type Links, type LinkType, type Port, portsOf, refreshed } from './link-type.ts';
import { changeOptions, differing, reported, reportedNumber, tryOptions, tryPortOptions } from './options.ts';
import { numberOf } from './reported.ts';

const IFLA_BOND_MODE = 1;
const IFLA_BOND_PRIMARY = 11;
const IFLA_BOND_PORT = { state: 1, miiStatus: 2, queueId: 5, priority: 9 } as const;
const STATE_ACTIVE = 0;
const LINK_UP = 0;

const NEEDS_NO_PORTS = /^(mode|fail_over_mac)$/;
const NEEDS_DOWN = /^(mode|lacp_rate|lacp_active|ad_select|ad_user_port_key|tlb_dynamic_lb)$/;

async function adjust(context: LinkContext, link: Link): Promise<void> {
  const { profile, platform, log } = context;
  // The primary is cleared first, because the kernel remembers it but reports it only while that port is attached.
  const primary = platform.kernel.links.get(reportedNumber(link.kindData, IFLA_BOND_PRIMARY) ?? 0);
  if (primary?.name !== primaryOf(profile)) await tryOptions(context, link, { primary: u32(IFLA_BOND_PRIMARY, 0) });
  const changes = differing(link.kindData, bondOptions(profile, link.kindData));
  const disruptive = changes.filter((name) => NEEDS_DOWN.test(name));
  if (link.up && disruptive.length > 0) {
    log('info', 'DEVICE', `${link.name}: taking it down to change ${disruptive.join(', ')}`);
    await platform.kernel.changeLink(link.index, { up: false });
  }
  if (changes.some((name) => NEEDS_NO_PORTS.test(name))) {
    await Promise.all(portsOf(context, link).map(({ index }) => platform.kernel.changeLink(index, { controller: 0 })));
  }
  // The mode decides which other options the kernel reports.
  await changeOptions(context, link, { mode: bondOptions(profile, link.kindData).mode });
  await tryOptions(context, link, bondOptions(profile, refreshed(context, link).kindData));
  if (Number(profile.bond?.options?.['balance-slb']) === 1) {
    log('warning', 'DEVICE', `${link.name}: balance-slb sets the hash policy only; duplicate frames are not filtered`);
  }
}

/** Netlink names the primary by its index, so it can be set only once that card is there. */
async function setPrimary(context: LinkContext, link: Link, port: Port): Promise<void> {
  if (port.link.name !== primaryOf(context.profile)) return;
  await tryOptions(context, link, { primary: u32(IFLA_BOND_PRIMARY, port.link.index) });
}

async function configurePort(context: LinkContext, link: Link, port: Port): Promise<void> {
  await setPrimary(context, link, port);
  await tryPortOptions(context, port.link, {
    'queue-id': u16(IFLA_BOND_PORT.queueId, valueOf(port.profile, 'bond-port', 'queue-id')),
    prio: u32(IFLA_BOND_PORT.priority, valueOf(port.profile, 'bond-port', 'prio')),
  });
}

/** An 802.3ad bond has carrier seconds before LACP lets a port send; only then does the port turn active. */
const isSending = ({ portData }: Link): boolean =>
  reportedNumber(portData, IFLA_BOND_PORT.state) === STATE_ACTIVE &&
  reportedNumber(portData, IFLA_BOND_PORT.miiStatus) === LINK_UP;

function bondOptionText(name: string, value: Uint8Array): string {
  if (name.endsWith('_target'))
    return decodeAttributes(value)
      .map((target) => ipFromBytes(target.value))
      .join(',');
  return name === 'ad_actor_system' ? macFromBytes(value) : String(unsignedOf(value));
}

/** Describes a bond by its mode and the options that differ from what a profile with only that mode would set. */
function settingOf(link: Link, links: Links): Values<'bond'> {
  const options: Record<string, string> = { mode: String(numberOf(link, IFLA_BOND_MODE) ?? 0) };
  const profile: Profile = { connection: { id: link.name, uuid: '', type: 'bond' }, bond: { options } };
  const defaults = bondOptions(profile, link.kindData);
  for (const name of differing(link.kindData, defaults))
    options[name] = bondOptionText(name, reported(link.kindData, defaults[name]?.type ?? 0) ?? new Uint8Array());
  const primary = links.get(numberOf(link, IFLA_BOND_PRIMARY) ?? 0)?.name;
  return { options: primary === undefined ? options : { ...options, primary } };
}

export const bond: LinkType = {
  metric: 300,
  needsCarrier: true,
  controller: {
    aggregates: true,
    beforeAttach: setPrimary,
    configurePort,
    canForward: (_, ports) => ports.some(isSending),
  },
  blueprint: (context) => ({
    kind: 'bond',
    module: 'bonding',
    makesStrays: true,
    adjust: (link) => adjust(context, link),
  }),
  describe: (link, links) => ({ bond: settingOf(link, links) }),
  bus: () => ({ type: 10, interfaces: { Bond: { HwAddress: 'daemon', Carrier: 'daemon', Slaves: 'daemon' } } }),
};
