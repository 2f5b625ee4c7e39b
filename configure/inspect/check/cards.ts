// What would keep a profile's SR-IOV, DCB or HSR from working. Earlier releases stored such profiles, so they still load.
import { adviceToInstall } from '../../../src/config/missing-program.ts';
import { isEnabled } from '../../../src/dcb/commands.ts';
import { programsFor } from '../../../src/dcb/programs.ts';
import type { Profile } from '../../../src/profile/profile.ts';
import { usableVfs } from '../../../src/profile/syntax/virtual-functions.ts';
import { cardDeviceOf, whyTooMany } from '../../../src/sriov/sysfs.ts';
import type { Surroundings } from './devices.ts';
import { isInstalled } from './files.ts';
import { adviceForName } from './machine.ts';
import type { Finding, Subject } from './subject.ts';

type Report = (property: string, message: string, fix: string, doubt?: boolean) => void;

function checkSriov(about: Subject, { setup, outcome }: Surroundings, report: Report): void {
  const { sriov = {}, connection } = about.profile;
  usableVfs(sriov, (key, { message, fix }) => report(`sriov.${key}`, `${message}, so the entry is ignored`, fix));
  for (const card of outcome.cards) {
    const { name } = card.link;
    if (name !== connection['interface-name'] && outcome.winners.get(card) !== about) continue;
    const present = outcome.view.context.platform.kernel.links.get(card.link.index)?.name ?? name;
    const problem = whyTooMany(name, cardDeviceOf(setup.files, present), sriov['total-vfs'] ?? 0, 'sriov.total-vfs');
    if (problem) report('sriov.total-vfs', problem.message, problem.fix);
  }
}

const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);

function checkDcb({ dcb = {} }: Profile, { setup: { files } }: Surroundings, report: Report): void {
  for (const program of programsFor(dcb).filter((each) => !isInstalled(files, each)))
    report('dcb', `this needs ${program}`, adviceToInstall(files, program));
  for (const [name, value] of Object.entries(dcb)) {
    const feature = /^app-[a-z]+|^priority-flow-control/.exec(name)?.[0] ?? 'priority-group';
    const flags = `${feature}-flags` as 'priority-group-flags';
    if (Array.isArray(value) && value.length !== 8)
      report(`dcb.${name}`, `it has ${value.length} numbers`, 'give one for each of the 8 priorities or groups');
    const isSet = Array.isArray(value) ? sum(value) > 0 : value !== (name === flags ? 0 : -1) && value !== 'fabric';
    if (isSet && !isEnabled(dcb[flags])) report(`dcb.${name}`, 'it has no effect', `add 1 (enable) to ${flags}`, true);
  }
  if (!isEnabled(dcb['priority-group-flags'])) return;
  if (dcb['priority-group-id']?.some((id) => id > 7 && id < 15))
    report('dcb.priority-group-id', 'there is no such group', 'use 0 to 7, or 15 for no limit');
  const total = sum(dcb['priority-group-bandwidth'] ?? []);
  if (total !== 100) report('dcb.priority-group-bandwidth', `the shares add up to ${total}`, 'make that 100');
}

function checkHsr({ hsr = {} }: Profile, { relations }: Surroundings, report: Report): void {
  const seen = new Set<string>();
  for (const property of ['port1', 'port2', 'interlink'] as const) {
    const [name, place] = [hsr[property], `hsr.${property}`];
    if (name === undefined) {
      if (property !== 'interlink') report(place, 'a port is missing', `add ${property}=NAME to [hsr]`);
    } else if (seen.has(name)) report(place, `${name} is a port already`, 'name another card');
    else if (!relations.names.has(name))
      report(place, `this machine has no device ${name}`, adviceForName(name, relations.spareNamesFirst));
    seen.add(name ?? '');
  }
  if (hsr.prp && (hsr['protocol-version'] ?? -1) >= 0)
    report('hsr.protocol-version', 'PRP has no versions to choose from', 'remove it', true);
}

export function checkCard(about: Subject, around: Surroundings): Finding[] {
  const { profile } = about;
  const findings: Finding[] = [];
  const report: Report = (property, message, fix, doubt) => {
    findings.push({ about, property, message, fix, doubt });
  };
  if (profile.sriov) checkSriov(about, around, report);
  if (profile.dcb) checkDcb(profile, around, report);
  if (profile.connection.type === 'hsr') checkHsr(profile, around, report);
  return findings;
}
