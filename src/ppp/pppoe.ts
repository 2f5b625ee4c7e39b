// The part of dialling that is particular to Ethernet: pppd's PPPoE plug-in, and the discovery stage of RFC 2516.
import { toUtf8 } from '../base/bytes.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import { printable } from '../base/text.ts';
import { adviceToInstall } from '../config/missing-program.ts';
import type { Profile } from '../profile/profile.ts';
import { MAX_CREDENTIAL_BYTES, pppOptions, quote } from './options.ts';
import { findLine, lacksModule, type PppFailure } from './pppd-log.ts';

/** The PPPoE header and the PPP protocol field take this much of each Ethernet frame. */
const OVERHEAD = 8;
const USUAL_MTU = 1500 - OVERHEAD;

/** The MTU that the Ethernet link needs for a session with larger packets than usual (RFC 4638), or else 0. */
export function ethernetMtuFor({ ppp }: Profile): number {
  const largest = Math.max(ppp?.mtu ?? 0, ppp?.mru ?? 0);
  return largest > USUAL_MTU ? largest + OVERHEAD : 0;
}

/** What rules the profile out. It is no error of validation, because such profiles have always been read and kept. */
export function pppoeProblem(profile: Profile): { property: string; message: string; fix: string } | undefined {
  const { connection, pppoe = {} } = profile;
  const long = (['username', 'password'] as const).find(
    (key) => toUtf8(pppoe[key] ?? '').length > MAX_CREDENTIAL_BYTES,
  );
  const odd = (['mtu', 'mru'] as const).find((key) => {
    const size = profile.ppp?.[key] ?? USUAL_MTU;
    return size < 128 || size > 16_384;
  });
  if (!pppoe.username) return { property: 'pppoe.username', message: 'it is missing', fix: "add your provider's" };
  if (long) return { property: `pppoe.${long}`, message: 'it has more than 255 bytes', fix: 'use a shorter one' };
  if (odd) return { property: `ppp.${odd}`, message: 'pppd takes 128 to 16384', fix: 'remove it to have 1492' };
  if (connection.controller !== undefined)
    return { property: 'connection.controller', message: 'a PPP link cannot be a port', fix: 'remove it' };
  if (pppoe.parent === undefined || pppoe.parent !== connection['interface-name']) return undefined;
  return { property: 'connection.interface-name', message: 'it names the parent', fix: 'name the PPP link, as ppp0' };
}

/** `linkName` is the name for the PPP link. Without it, the kernel numbers the link. */
export function pppoeOptions(profile: Profile, ethernet: string, linkName: string | undefined): string[] {
  const { service, username = '' } = profile.pppoe ?? {};
  return [
    'plugin pppoe.so',
    quote(`nic-${ethernet}`),
    ...(linkName === undefined ? [] : [`ifname ${quote(linkName)}`]),
    ...(service ? [`pppoe-service ${quote(service)}`] : []),
    // pppd doubles the wait after each of its three PADIs, and a late concentrator should not have to wait for 20 s.
    'pppoe-padi-timeout 2',
    `user ${quote(username)}`,
    ...pppOptions(profile, USUAL_MTU),
  ];
}

/** Says what went wrong before PPP began. It is undefined once discovery has given us a session. */
export function explainDiscovery(
  log: readonly string[],
  profile: Profile,
  ethernet: string,
  files: ReadOnlyFiles,
): PppFailure | undefined {
  const said = (pattern: RegExp): string | undefined => findLine(log, pattern);
  const network = (text: string): PppFailure => ({ stage: 'network', text });
  if (said(/Couldn't load plugin/))
    return {
      stage: 'start',
      text: `pppd lacks the plug-in pppoe.so of 2.4.9 or later; ${adviceToInstall(files, 'pppd')}`,
    };
  if (said(/^Failed to create PPPoE socket/)) return lacksModule('pppoe');
  if (said(/Interface \S+ (is )?not Ethernet/))
    return { stage: 'start', text: `${ethernet} is not an Ethernet link; check pppoe.parent` };
  if (said(/^Connect: /) || !said(/^Plugin .* loaded/)) return undefined;
  const service = profile.pppoe?.service;
  const forService = service ? ` for the service "${printable(service)}"` : '';
  const refusal = said(/^PAD[OS]: (\S+-Error.*)/);
  if (refusal) return network(`the access concentrator refused a session${forService} (${refusal})`);
  if (said(/^Timeout waiting for PADS/))
    return network('an access concentrator made an offer, but gave no session; it may have none free');
  // pppd says nothing while it waits for an offer, so any other last word is another failure.
  if (!said(/^Timeout waiting for PADO/) && !/^(Plugin|\S*PPPoE plugin|Ignoring PADO) /.test(log.at(-1) ?? ''))
    return undefined;
  const fix = `check the modem${service ? ', pppoe.service' : ''} and whether the provider needs a VLAN`;
  return network(`no access concentrator answered on ${ethernet}${forService}; ${fix}`);
}
