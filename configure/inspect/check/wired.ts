import { valueOf } from '../../../src/profile/profile.ts';
import { parseTcEntries } from '../../../src/profile/syntax/traffic-control.ts';
import type { Finding, Subject } from './subject.ts';

/** These faults do not keep a profile from loading, because earlier releases stored such profiles. */
export function checkWired(about: Subject): Finding[] {
  const { profile } = about;
  const { type, 'interface-name': name } = profile.connection;
  const findings: Finding[] = [];
  const report = (property: string, message: string, fix: string): void => {
    findings.push({ about, property, message, fix });
  };
  for (const property of ['qdiscs', 'tfilters'] as const)
    parseTcEntries(property, profile.tc?.[property], (parent, { problem, fix }) =>
      report(`tc.${parent}`, `${problem}, so the entry is ignored`, fix),
    );
  if (['generic', 'hsr', 'ipvlan'].includes(type) && name === undefined)
    report('connection.interface-name', `this ${type} profile names no device`, 'add interface-name=NAME');
  if (type === 'ipvlan' && (profile.ipvlan?.parent ?? profile.ethernet?.['mac-address']) === undefined)
    report('ipvlan.parent', 'the parent is missing', 'add parent=NAME to [ipvlan]');
  if (type === 'ipvlan' && valueOf(profile, 'ipvlan', 'private') && valueOf(profile, 'ipvlan', 'vepa'))
    report('ipvlan.vepa', 'a link cannot be both private and vepa', 'remove one of them');
  for (const port of type === 'hsr' ? (['port1', 'port2'] as const) : [])
    if (profile.hsr?.[port] === undefined) report(`hsr.${port}`, 'the port is missing', `add ${port}=NAME to [hsr]`);
  return findings;
}
