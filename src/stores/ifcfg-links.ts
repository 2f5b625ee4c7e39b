// What an ifcfg file says about its link: the type, its options, and the controller of a port.
import { shellBoolean } from '../config/ifcfg.ts';
import { makePort } from './addressing.ts';
import { type Conversion, type Report, reportLeftOut } from './conversion.ts';
import type { Assignment, Variables, VariableTable } from './ifcfg-variables.ts';

const ETHERNET: VariableTable = {
  MTU: ['ethernet.mtu'],
  MACADDR: ['ethernet.cloned-mac-address'],
  GENERATE_MAC_ADDRESS_MASK: ['ethernet.generate-mac-address-mask'],
};

const BY_TYPE: Readonly<Record<string, VariableTable>> = {
  ethernet: {
    ...ETHERNET,
    HWADDR: ['ethernet.mac-address'],
    HWADDR_BLACKLIST: ['ethernet.mac-address-denylist', 'words'],
    SUBCHANNELS: ['ethernet.s390-subchannels', 'words'],
    NETTYPE: ['ethernet.s390-nettype'],
    PORTNAME: ['ethernet-s390-options.portname'],
  },
  bond: ETHERNET,
  team: { ...ETHERNET, TEAM_CONFIG: ['team.config'] },
  bridge: {
    ...ETHERNET,
    STP: ['bridge.stp', 'boolean'],
    DELAY: ['bridge.forward-delay'],
    BRIDGE_MACADDR: ['ethernet.cloned-mac-address'],
  },
  vlan: {
    ...ETHERNET,
    HWADDR: ['ethernet.mac-address'],
    PHYSDEV: ['vlan.parent'],
    VLAN_ID: ['vlan.id'],
    VLAN_PROTOCOL: ['vlan.protocol'],
  },
  infiniband: { MTU: ['infiniband.mtu'], HWADDR: ['infiniband.mac-address'], PHYSDEV: ['infiniband.parent'] },
};

const DOT1X: VariableTable = {
  IEEE_8021X_IDENTITY: ['802-1x.identity'],
  IEEE_8021X_ANON_IDENTITY: ['802-1x.anonymous-identity'],
  IEEE_8021X_PASSWORD: ['802-1x.password'],
  IEEE_8021X_CA_CERT: ['802-1x.ca-cert'],
  IEEE_8021X_CA_PATH: ['802-1x.ca-path'],
  IEEE_8021X_CLIENT_CERT: ['802-1x.client-cert'],
  IEEE_8021X_PRIVATE_KEY: ['802-1x.private-key'],
  IEEE_8021X_PRIVATE_KEY_PASSWORD: ['802-1x.private-key-password'],
  IEEE_8021X_DOMAIN_SUFFIX_MATCH: ['802-1x.domain-suffix-match'],
  IEEE_8021X_DOMAIN_MATCH: ['802-1x.domain-match'],
  IEEE_8021X_SUBJECT_MATCH: ['802-1x.subject-match'],
  IEEE_8021X_ALTSUBJECT_MATCHES: ['802-1x.altsubject-matches', 'words'],
  IEEE_8021X_SYSTEM_CA_CERTS: ['802-1x.system-ca-certs', 'boolean'],
  IEEE_8021X_PEAP_VERSION: ['802-1x.phase1-peapver'],
  IEEE_8021X_PAC_FILE: ['802-1x.pac-file'],
  IEEE_8021X_AUTH_TIMEOUT: ['802-1x.auth-timeout'],
  IEEE_8021X_OPTIONAL: ['802-1x.optional', 'boolean'],
};

const SECRET_FLAGS = ['user', 'ask', 'unused'];
const BRIDGE_OPTION_NAMES: ReadonlyMap<string, string> = new Map([['default_pvid', 'vlan-default-pvid']]);

/** The profile's type. It is one that `convertIfcfgLink` does not know for Wi-Fi and the like. */
export function ifcfgTypeOf(variables: Variables): string {
  const [type, deviceType] = [variables.text('TYPE')?.toLowerCase(), variables.text('DEVICETYPE')?.toLowerCase()];
  const [isBond, isVlan] = [variables.boolean('BONDING_MASTER'), variables.boolean('VLAN')];
  if (deviceType === 'team') return 'team';
  if (isVlan) return 'vlan';
  if (isBond || variables.text('BONDING_OPTS') !== undefined) return 'bond';
  return type ?? (variables.text('ESSID') === undefined ? 'ethernet' : 'wireless');
}

export const isKnownIfcfgType = (type: string): boolean => Object.hasOwn(BY_TYPE, type);

/** Sets a property for each `name=value` of a list. */
function setPairs(conversion: Conversion, pairs: Assignment | undefined, propertyOf: (name: string) => string): void {
  for (const pair of pairs?.value.split(/\s+/).filter(Boolean) ?? []) {
    const [name = '', value = ''] = pair.split(/=(.*)/s);
    const property = propertyOf(name);
    const earlier = name.endsWith('_target') ? conversion.get(property) : undefined;
    const plain = name.endsWith('_target') ? value.replaceAll('+', '') : value;
    conversion.set(property, earlier === undefined ? plain : `${earlier},${plain}`, pairs);
  }
}

const bridgeOption = (name: string): string => BRIDGE_OPTION_NAMES.get(name) ?? name.replaceAll('_', '-');

/** ethtool's letters, in the order of the property's bits from the second on. */
const wakeOnLanBits = (letters: string): number =>
  [...'pumbag'].reduce((bits, letter, at) => bits + (letters.includes(letter) ? 2 << at : 0), 0);

function convertEthtool(variables: Variables, conversion: Conversion, report: Report): void {
  const options = variables.take('ETHTOOL_OPTS');
  if (!options) return;
  const unknown: string[] = [];
  for (const command of options.value.split(';')) {
    const words = command.split(/\s+/).filter(Boolean);
    const group = /^-/.test(words[0] ?? '') ? words.splice(0, 2)[0] : '-s';
    for (let at = 0; at < words.length; at += 2) {
      const [name = '', value = ''] = words.slice(at);
      if (group === '-s' && (name === 'speed' || name === 'duplex')) conversion.set(`ethernet.${name}`, value, options);
      else if (group === '-s' && name === 'autoneg')
        conversion.set('ethernet.auto-negotiate', shellBoolean(value), options);
      else if (group === '-s' && name === 'wol') conversion.set('ethernet.wake-on-lan', wakeOnLanBits(value), options);
      else if (group === '-s' && name === 'sopass') conversion.set('ethernet.wake-on-lan-password', value, options);
      else if (group === '-K') conversion.set(`ethtool.feature-${name}`, shellBoolean(value) ?? value, options);
      else if (group === '-G') conversion.set(`ethtool.ring-${name}`, value, options);
      else if (group === '-C') conversion.set(`ethtool.coalesce-${name}`, value, options);
      else unknown.push(name);
    }
  }
  if (unknown.length > 0)
    reportLeftOut(report, options, `${unknown.join(', ')} is not read`, 'set it in [ethernet] or [ethtool]');
}

function convertDot1x(variables: Variables, conversion: Conversion): void {
  if (variables.text('KEY_MGMT') !== 'IEEE8021X') return;
  variables.translate(DOT1X, conversion);
  const [methods, inner] = [variables.take('IEEE_8021X_EAP_METHODS'), variables.take('IEEE_8021X_INNER_AUTH_METHODS')];
  conversion.append('802-1x.eap', methods?.value.toLowerCase().split(/\s+/) ?? [], methods ?? conversion.origin);
  for (const method of inner?.value.toLowerCase().split(/\s+/) ?? []) {
    conversion.setDefault(
      `802-1x.phase2-${method.startsWith('eap-') ? 'autheap' : 'auth'}`,
      method.replace(/^eap-/, ''),
      inner,
    );
  }
  for (const secret of ['password', 'private-key-password']) {
    const flags = variables.take(`IEEE_8021X_${secret.toUpperCase().replaceAll('-', '_')}_FLAGS`);
    const bits = SECRET_FLAGS.reduce((sum, flag, bit) => sum + (flags?.value.includes(flag) ? 1 << bit : 0), 0);
    if (flags) conversion.set(`802-1x.${secret}-flags`, bits, flags);
  }
}

function convertPort(variables: Variables, conversion: Conversion): void {
  for (const [name, type] of [
    ['MASTER', 'bond'],
    ['BRIDGE', 'bridge'],
    ['TEAM_MASTER', 'team'],
    ['VRF', 'vrf'],
  ] as const) {
    const [byName, byUuid] = [variables.take(name), variables.take(`${name}_UUID`)];
    const controller = byName ?? byUuid;
    if (controller) makePort(conversion, controller.value, type, controller);
  }
  variables.take('SLAVE');
  const type = conversion.get('connection.port-type');
  if (type === 'team') variables.translate({ TEAM_PORT_CONFIG: ['team-port.config'] }, conversion);
  if (type === 'bond') variables.translate({ BOND_PORT_QUEUE_ID: ['bond-port.queue-id'] }, conversion);
  if (type === 'bridge' && conversion.get('connection.type') !== 'bridge') {
    setPairs(conversion, variables.take('BRIDGING_OPTS'), (name) => `bridge-port.${bridgeOption(name)}`);
    conversion.set('bridge-port.vlans', variables.text('BRIDGE_PORT_VLANS'), variables.take('BRIDGE_PORT_VLANS'));
  }
}

export function convertIfcfgLink(type: string, variables: Variables, conversion: Conversion, report: Report): void {
  variables.translate(BY_TYPE[type] ?? {}, conversion);
  if (type === 'bond') setPairs(conversion, variables.take('BONDING_OPTS'), (name) => `bond.${name}`);
  if (type === 'ethernet') setPairs(conversion, variables.take('OPTIONS'), (name) => `ethernet-s390-options.${name}`);
  if (type === 'bridge') {
    conversion.setDefault('bridge.stp', false);
    setPairs(conversion, variables.take('BRIDGING_OPTS'), (name) => `bridge.${bridgeOption(name)}`);
    conversion.set('bridge.vlans', variables.text('BRIDGE_VLANS'), variables.take('BRIDGE_VLANS'));
  }
  if (type === 'vlan') {
    const [, parent, id] = /^(?:(.+)\.|vlan)(\d+)$/.exec(variables.text('DEVICE') ?? '') ?? [];
    conversion.setDefault('vlan.parent', parent);
    conversion.setDefault('vlan.id', id && Number(id));
    // These are the bits of vlan.flags, of which only the first is set by default.
    const named = variables.text('VLAN_FLAGS') ?? '';
    const flags = [
      variables.boolean('REORDER_HDR') !== false && !named.includes('NO_REORDER_HDR'),
      variables.boolean('GVRP') || named.includes('GVRP'),
      named.includes('LOOSE_BINDING'),
      variables.boolean('MVRP'),
    ];
    conversion.set(
      'vlan.flags',
      flags.reduce((sum, flag, bit) => sum + (flag ? 1 << bit : 0), 0),
    );
    for (const side of ['ingress', 'egress']) {
      variables.translate(
        { [`VLAN_${side.toUpperCase()}_PRIORITY_MAP`]: [`vlan.${side}-priority-map`, 'words'] },
        conversion,
      );
    }
  }
  if (type === 'infiniband') {
    conversion.set('infiniband.transport-mode', variables.boolean('CONNECTED_MODE') ? 'connected' : 'datagram');
    // The network scripts always set the bit for full membership of the partition.
    const key = variables.boolean('PKEY') ? variables.take('PKEY_ID') : undefined;
    if (key)
      conversion.set(
        'infiniband.p-key',
        Number.isInteger(Number(key.value)) ? Number(key.value) | 0x8000 : key.value,
        key,
      );
  }
  convertEthtool(variables, conversion, report);
  convertDot1x(variables, conversion);
  convertPort(variables, conversion);
}
