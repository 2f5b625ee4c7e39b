// What would keep a profile from sharing its link, from translating IPv4, or from waiting for the pings that it asks for.

import { adviceToInstall } from '../../../src/config/missing-program.ts';
import { CLAT, methodOf } from '../../../src/engine/profiles/predicates.ts';
import { familyOf } from '../../../src/net/ip.ts';
import type { Profile } from '../../../src/profile/profile.ts';
import { statedSubnetId } from '../../../src/sharing/delegation.ts';
import { firewallPrograms } from '../../../src/sharing/firewall.ts';
import { sharingProblems } from '../../../src/sharing/subnet.ts';
import type { Setup } from '../setup.ts';
import { isInstalled } from './files.ts';
import type { Finding, Subject } from './subject.ts';

type Problem = Omit<Finding, 'about'>;

function* checkSharing(profile: Profile, { files, config }: Setup): Generator<Problem> {
  if (methodOf(profile, 6) !== 'shared' && statedSubnetId(profile) !== undefined) {
    const message = 'it has no effect on a link that is not shared';
    yield {
      property: 'prefix-delegation.subnet-id',
      message,
      fix: 'set ipv6.method=shared, or remove it',
      doubt: true,
    };
  }
  if (methodOf(profile, 4) !== 'shared') return;
  yield* sharingProblems(profile);
  for (const choices of [['dnsmasq'] as const, firewallPrograms(config)]) {
    const [preferred] = choices;
    if (!preferred || choices.some((program) => isInstalled(files, program))) continue;
    const message = `sharing needs ${choices.join(' or ')}`;
    yield { property: 'ipv4.method', message, fix: adviceToInstall(files, preferred) };
  }
}

function* checkClat(profile: Profile): Generator<Problem> {
  const { clat, 'never-default': hasNoDefault } = profile.ipv4 ?? {};
  if (clat !== CLAT.auto && clat !== CLAT.force) return;
  const problem = (message: string, fix: string): Problem => ({ property: 'ipv4.clat', message, fix, doubt: true });
  if (methodOf(profile, 6) !== 'auto')
    yield problem('the NAT64 prefix comes from router advertisements, which are not read', 'set ipv6.method=auto');
  if (clat === CLAT.auto && methodOf(profile, 4) !== 'auto')
    yield problem('auto (1) has no effect unless ipv4.method is auto', 'set clat=2 to force it');
  if (hasNoDefault) yield problem('never-default leaves the translator without a route', 'remove one of the two');
  if (Object.values(profile.tc?.qdiscs ?? {}).some((queue) => /\bingress\b/.test(queue)))
    yield { ...problem('the translator needs a clsact queue', 'use that in place of ingress in [tc]'), doubt: false };
}

function* checkPings(profile: Profile): Generator<Problem> {
  const { 'ip-ping-addresses': addresses = [], 'ip-ping-timeout': timeout = 0 } = profile.connection;
  const doubt = (name: string, message: string, fix: string): Problem => ({
    property: `connection.${name}`,
    message,
    fix,
    doubt: true,
  });
  if (addresses.length > 0 && timeout === 0)
    yield doubt('ip-ping-addresses', 'nothing is pinged without a time limit', 'add ip-ping-timeout=SECONDS');
  if (addresses.length === 0 && timeout > 0)
    yield doubt('ip-ping-timeout', 'there is nothing to ping', 'add ip-ping-addresses=, or use gateway-ping-timeout');
  for (const address of addresses.filter((each) => methodOf(profile, familyOf(each)) === 'disabled'))
    yield doubt('ip-ping-addresses', `${address} is not pinged, as IPv${familyOf(address)} is disabled`, 'remove it');
}

export const checkServices = (about: Subject, setup: Setup): Finding[] =>
  [...checkSharing(about.profile, setup), ...checkClat(about.profile), ...checkPings(about.profile)].map((problem) => ({
    ...problem,
    about,
  }));
