import type { Diagnostic } from '../../../src/base/diagnostic.ts';
import { counted } from '../../../src/base/text.ts';
import { formatDuration } from '../../../src/base/time.ts';
import type { RootServer } from '../../../src/state/boot-hints.ts';
import { field, firstFew, wrapped } from '../output.ts';
import { diagnosticLine, type ProfileShape, routeText } from '../shapes.ts';
import type { Change, Learning } from './changes.ts';
import type { SwitchChange } from './open-vswitch.ts';
import type { Awaited, DeviceWait, Wait } from './waits.ts';

export interface DevicePlan {
  readonly name: string;
  readonly type: string;
  readonly mac: string | undefined;
  readonly managed: boolean;
  readonly profile: ProfileShape | undefined;
  readonly conditional: boolean;
  readonly reason: string;
  readonly changes: readonly Change[];
  readonly learns: readonly Learning[];
  readonly nameServers: readonly string[];
}

/** The JSON of `plan`. */
export interface Plan {
  readonly mode: 'initrd' | 'true';
  readonly wait: 'auto' | 'all';
  readonly enabled: boolean;
  readonly devices: readonly DevicePlan[];
  readonly unused: readonly { readonly profile: ProfileShape; readonly reason: string }[];
  readonly waits: readonly Wait[];
  readonly rootServers: readonly RootServer[];
  readonly diagnostics: readonly Diagnostic[];
}

const CHANGE_LIMIT = 20;

const NAMES: Readonly<Record<Awaited['for'], string>> = {
  device: 'the device to appear',
  parent: 'its parent to appear',
  udev: 'udev',
  carrier: 'carrier',
  'wifi-network': 'its Wi-Fi network to be in range',
  'log-in': 'its log-in',
  'ppp-session': 'a PPP session',
  ping: 'an answer to a ping',
  dhcp4: 'DHCP',
  dhcp6: 'DHCPv6',
  router: 'an IPv6 router',
  nat64: 'a NAT64 prefix',
  'link-local4': 'a free link-local address',
};

function switchText({ action, kind, name, within, columns }: SwitchChange): string {
  const [verb] = action.split('-');
  const place = within === undefined ? '' : ` ${verb === 'add' ? 'to' : verb === 'remove' ? 'from' : 'in'} ${within}`;
  return `${verb} Open vSwitch ${kind} ${name}${place}${columns.length > 0 ? `: ${columns.join(' ')}` : ''}`;
}

function changeText(change: Change): string {
  const verb = change.action.replace('-', ' ');
  if ('columns' in change) return switchText(change);
  if ('entry' in change) return `${verb} ${change.entry} (parent ${change.parent})`;
  if ('count' in change) return `${change.action.split('-')[0]} ${counted(change.count, 'VF')}`;
  if ('property' in change) return `set ${change.property} ${change.to}${change.from ? ` (now ${change.from})` : ''}`;
  if ('type' in change) return `create the ${change.type}`;
  if ('to' in change)
    return `set ${change.action.slice(4).toUpperCase()} ${change.to}${change.from ? ` (now ${change.from})` : ''}`;
  if ('from' in change) return `rename from ${change.from}`;
  if ('controller' in change) return `${verb} ${change.action === 'attach' ? 'to' : 'from'} ${change.controller}`;
  if ('address' in change) return `${verb} ${change.address}`;
  if ('route' in change) return `${verb} ${routeText(change.route)}`;
  return 'priority' in change ? `${verb} ${change.priority} (IPv${change.family})` : verb;
}

function deviceLines({ name, type, mac, profile, reason, changes, learns, nameServers }: DevicePlan): string[] {
  const changeLines = firstFew(changes.map(changeText), CHANGE_LIMIT);
  if (!profile) return [...wrapped(`${name}: left alone, as ${reason}`, '', '  '), ...field('change', ...changeLines)];
  return [
    ...wrapped(`${name}: ${type}${mac ? `, ${mac}` : ''}`, '', '  '),
    ...field('profile', profile.id, profile.path),
    ...field('why', reason),
    ...field('change', ...(changes.length > 0 ? changeLines : ['nothing'])),
    ...field(
      'ask',
      learns
        .map((what) => (what === 'link-local4' || what === 'nat64' ? `for ${NAMES[what]}` : NAMES[what]))
        .join(', '),
    ),
    ...field('DNS', nameServers.join(' ')),
  ];
}

function deviceWaitText({ device, steps }: DeviceWait): string {
  const one = ({ for: what, timeoutMs }: Awaited): string =>
    `${NAMES[what]} (${timeoutMs === undefined ? 'no limit' : formatDuration(timeoutMs)})`;
  return `${device}: ${steps.map((step) => step.map(one).join(' or ')).join(', then ') || 'ready at once'}`;
}

function graceText({ need, grace }: Wait): string | undefined {
  if (!grace) return undefined;
  const longest = formatDuration(grace.timeoutMs);
  const usual =
    need === 'optional'
      ? `${longest} from the start, and only with carrier`
      : `${longest} for the others; without carrier, at most ${grace.carrierTimeFactor} times as long as the first took to get it`;
  return grace.endsWithRootServers ? `${usual}; none once every root server has answered` : usual;
}

function waitLines(wait: Wait): string[] {
  const { need, controller, devices } = wait;
  const isChoice = need === 'one-of' && devices.length > 1;
  const label = controller !== undefined ? 'a port' : need === 'optional' ? 'briefly' : isChoice ? 'one of' : 'needs';
  return [...field(label, ...devices.map(deviceWaitText)), ...field('grace', graceText(wait))];
}

export function planLines({ mode, wait, enabled, devices, unused, waits, rootServers, diagnostics }: Plan): string[] {
  const shown = devices.filter(({ type, profile }) => type !== 'loopback' || profile);
  const servers = rootServers.map(({ host, port }) => `${host} port ${port}`);
  const opening = `A run in ${mode === 'true' ? 'server' : mode} mode would`;
  const blocks = [
    diagnostics.map(diagnosticLine),
    ...shown.filter(({ profile }) => profile).map(deviceLines),
    shown.filter(({ profile }) => !profile).flatMap(deviceLines),
    unused.flatMap(({ profile, reason }) => wrapped(`'${profile.id}' is not used: ${reason}`, '', '  ')),
    waits.length === 0
      ? [`${opening} ${enabled ? 'wait for nothing.' : 'fail, as networking is switched off.'}`]
      : [
          `${opening} wait${wait === 'all' ? ', until each device is up or has failed' : ''}:`,
          ...waits.flatMap(waitLines),
          ...field('prefers', servers.length > 0 ? `a link that reaches ${servers.join(' or ')}` : undefined),
        ],
  ];
  return blocks.filter((block) => block.length > 0).flatMap((block, at) => (at === 0 ? block : ['', ...block]));
}
