// What the options of interfaces(5) say about a link: bridges, bonds and VLANs, as Debian and Proxmox write them.

import { shellBoolean } from '../config/ifcfg.ts';
import { PORTS_OPTION } from '../config/ifupdown.ts';
import { makePort } from './addressing.ts';
import { type Conversion, type Origin, type Report, reportLeftOut } from './conversion.ts';
import type { Option } from './ifupdown-stanzas.ts';

export interface LinkContext {
  readonly name: string;
  readonly conversion: Conversion;
  readonly report: Report;
  /** Makes a profile for an interface that has no stanza of its own. */
  findOrAdd(name: string, origin: Origin): Conversion;
  /** Says that this interface cannot work without that one. */
  needs(name: string): void;
}

const BRIDGE_VALUES: ReadonlyMap<string, string> = new Map([
  ['bridge-fd', 'bridge.forward-delay'],
  ['bridge-hello', 'bridge.hello-time'],
  ['bridge-maxage', 'bridge.max-age'],
  ['bridge-ageing', 'bridge.ageing-time'],
  ['bridge-bridgeprio', 'bridge.priority'],
  ['bridge-pvid', 'bridge.vlan-default-pvid'],
  ['bridge-hw', 'ethernet.cloned-mac-address'],
  ['vlan-id', 'vlan.id'],
  ['mtu', 'ethernet.mtu'],
]);

const BRIDGE_SWITCHES: ReadonlyMap<string, string> = new Map([
  ['bridge-stp', 'bridge.stp'],
  ['bridge-vlan-aware', 'bridge.vlan-filtering'],
  ['bridge-mcsnoop', 'bridge.multicast-snooping'],
  ['bridge-mcquerier', 'bridge.multicast-querier'],
]);

/** These only say how long ifup waits, and we wait for the link to work. */
const WAITS = ['bridge-maxwait', 'bridge-waitport'];

/** The link's type follows from its options, and a VLAN's also from its name. */
export function linkTypeOf(name: string, options: readonly Option[]): string {
  const has = (pattern: RegExp): boolean => options.some((option) => pattern.test(option.name));
  if (has(/^bridge-ports$/)) return 'bridge';
  if (has(/^(slaves|bond-(slaves|ports))$/) || (has(/^bond-mode$/) && !has(/^bond-master$/))) return 'bond';
  return has(/^vlan-raw-device$/) || /.\.\d+$/.test(name) ? 'vlan' : 'ethernet';
}

/** What ifupdown and the kernel assume, where a profile would assume something else. */
export function setLinkDefaults({ name, conversion, needs }: LinkContext, type: string): void {
  if (type === 'bridge') conversion.setDefault('bridge.stp', false);
  if (type === 'bond') conversion.setDefault('bond.mode', 'balance-rr');
  if (type !== 'vlan') return;
  const [, parent, id] = /^(?:(.+)\.|vlan)(\d+)$/.exec(name) ?? [];
  conversion.setDefault('vlan.id', id && Number(id));
  conversion.setDefault('vlan.parent', parent);
  needs(conversion.get('vlan.parent') ?? '');
}

function addPorts(option: Option, context: LinkContext, all: readonly Option[]): void {
  const { name, conversion, report } = context;
  if (option.words.some((word) => ['all', 'regex', 'glob'].includes(word))) {
    reportLeftOut(report, option, 'it names the ports by a pattern', 'list them');
    return;
  }
  const vids = all.find((each) => each.name === 'bridge-vids');
  for (const port of option.words.filter((word) => word !== 'none')) {
    const portConversion = context.findOrAdd(port, option);
    makePort(portConversion, name, conversion.get('connection.type') ?? '', option);
    if (vids)
      portConversion.append(
        'bridge-port.vlans',
        vids.words.flatMap((word) => word.split(',')),
        vids,
        ',',
      );
    context.needs(port);
  }
}

/** False for an option that is not about the link. `all` has the options of all the interface's stanzas. */
export function convertLinkOption(option: Option, context: LinkContext, all: readonly Option[]): boolean {
  const { conversion } = context;
  const { name, words } = option;
  const [value = ''] = words;
  const valueProperty = BRIDGE_VALUES.get(name);
  const switchProperty = BRIDGE_SWITCHES.get(name);
  if (valueProperty) conversion.set(valueProperty, value.replace(/\.0+$/, ''), option);
  else if (switchProperty) conversion.set(switchProperty, shellBoolean(value) ?? value, option);
  else if (PORTS_OPTION.test(name)) addPorts(option, context, all);
  else if (name === 'hwaddress') conversion.set('ethernet.cloned-mac-address', words.at(-1), option);
  else if (name === 'vlan-raw-device') conversion.set('vlan.parent', value, option);
  else if (name === 'vlan-protocol') conversion.set('vlan.protocol', value === '802.1q' ? '802.1Q' : value, option);
  else if (name === 'bridge-portprio' || name === 'bridge-pathcost') {
    const property = name === 'bridge-portprio' ? 'bridge-port.priority' : 'bridge-port.path-cost';
    context.findOrAdd(value, option).set(property, words[1], option);
  } else if (name === 'bond-master') {
    makePort(conversion, value, 'bond', option);
    context.needs(value);
  } else if (name.startsWith('bond-')) {
    // Installers repeat the bond's options under each port, where ifenslave applies them to the bond.
    const master = all.find((each) => each.name === 'bond-master')?.words[0];
    const bond = master === undefined ? conversion : context.findOrAdd(master, option);
    const setting = name.endsWith('-target') ? words.join(',') : value;
    bond.setDefault(`bond.${name.slice('bond-'.length).replaceAll('-', '_')}`, setting, option);
  } else return name === 'bridge-vids' || WAITS.includes(name);
  return true;
}
