import { quoted } from '../../../src/profile/complaint.ts';
import { ovsControllerOf } from '../../../src/profile/open-vswitch.ts';
import { valueOf } from '../../../src/profile/profile.ts';
import { parseTcEntries } from '../../../src/profile/syntax/traffic-control.ts';
import type { Finding, Subject } from './subject.ts';

/** These faults do not keep a profile from loading, because earlier releases stored such profiles. */
export function checkWired(about: Subject, subjects: readonly Subject[]): Finding[] {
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
  if (/^(generic|hsr|ipvlan|ovs-.*)$/.test(type) && name === undefined)
    report('connection.interface-name', `this ${type} profile names no device`, 'add interface-name=NAME');
  if (type === 'ipvlan' && (profile.ipvlan?.parent ?? profile.ethernet?.['mac-address']) === undefined)
    report('ipvlan.parent', 'the parent is missing', 'add parent=NAME to [ipvlan]');
  if (type === 'ipvlan' && valueOf(profile, 'ipvlan', 'private') && valueOf(profile, 'ipvlan', 'vepa'))
    report('ipvlan.vepa', 'a link cannot be both private and vepa', 'remove one of them');
  const { controller = '', 'port-type': portType = '' } = profile.connection;
  const needsSwitch = portType.startsWith('ovs-') || type === 'ovs-port' || type === 'ovs-interface';
  if (
    needsSwitch &&
    !ovsControllerOf(
      profile,
      subjects.map((subject) => subject.profile),
    )
  ) {
    const message = `there is no ${type === 'ovs-port' ? 'ovs-bridge' : 'ovs-port'} profile ${quoted(controller)}`;
    const fix = "add one, or give that profile's UUID or interface name";
    findings.push({ about, property: 'connection.controller', message, fix, absence: true });
  }
  return findings;
}
