import { type Duration, formatDuration } from '../../src/base/time.ts';
import type { RunSummary } from '../../src/state/report.ts';
import { field, firstFew, wrapped } from './output.ts';
import { type ProfileShape, type RouteShape, routeText } from './shapes.ts';

export interface LeaseStatus {
  readonly server: string | undefined;
  readonly expires: string | undefined;
  readonly options: Readonly<Record<string, string>>;
}

export interface FamilyStatus {
  readonly method: string;
  readonly addresses: readonly { address: string; peer: string | undefined; origin: string }[];
  readonly gateway: string | undefined;
  readonly routes: readonly RouteShape[];
  readonly nameServers: readonly string[];
  readonly searchDomains: readonly string[];
  readonly ntpServers: readonly string[];
  readonly hostname: string | undefined;
  readonly lease: LeaseStatus | undefined;
}

export interface DeviceStatus {
  readonly name: string;
  readonly index: number;
  readonly ipInterface: string;
  readonly mac: string | undefined;
  readonly mtu: number;
  readonly state: string;
  readonly problem: string | undefined;
  readonly profile: ProfileShape;
  readonly created: boolean;
  readonly controller: string | undefined;
  readonly steps: readonly { step: string; tookMs: number }[];
  readonly ipv4: FamilyStatus | undefined;
  readonly ipv6: FamilyStatus | undefined;
  readonly rootPath: string | undefined;
  readonly nextServer: string | undefined;
  readonly bootFile: string | undefined;
}

/** The JSON of `status`. */
export interface Status extends Omit<RunSummary, 'took'> {
  readonly tookMs: number | undefined;
  readonly devices: readonly DeviceStatus[];
}

const MINUTE = 60_000;
const LIST_LIMIT = 6;

function roughly(duration: Duration): string {
  const minutes = Math.round(duration / MINUTE);
  if (duration < 2 * MINUTE) return formatDuration(duration);
  if (minutes < 120) return `${minutes} min`;
  return minutes < 48 * 60 ? `${Math.round(minutes / 60)} h` : `${Math.round(minutes / 1440)} days`;
}

function leaseText({ server, expires }: LeaseStatus, now: number): string {
  const from = server === undefined ? 'granted' : `from ${server}`;
  if (expires === undefined) return from;
  const left = Date.parse(expires) - now;
  return `${from}, ${left > 0 ? `ends in ${roughly(left)}` : `ran out ${roughly(-left)} ago`}`;
}

const isUp = ({ state }: DeviceStatus): boolean => state === 'activated';

function deviceLines(device: DeviceStatus, { problems }: Status, now: number): string[] {
  const { name, mac, mtu, state, profile, problem } = device;
  const families = [device.ipv4, device.ipv6].filter((family) => family !== undefined);
  const all = (pick: (family: FamilyStatus) => readonly string[]): string[] =>
    firstFew([...new Set(families.flatMap(pick))], LIST_LIMIT);
  const stage = isUp(device) ? state : `not up, at the step "${state}"`;
  const addresses = all((family) =>
    family.addresses.map(({ address, peer, origin }) => `${address}${peer ? ` peer ${peer}` : ''} (${origin})`),
  );
  const inSummary = problem !== undefined && problems.some((line) => line.includes(problem));
  return [
    ...wrapped(`${name}: ${stage} (${mac ? `${mac}, ` : ''}MTU ${mtu})`, '', '  '),
    ...field('profile', profile.id, profile.path),
    ...field('port of', device.controller),
    ...field('PPP link', device.ipInterface === name ? undefined : device.ipInterface),
    ...field('address', ...addresses),
    ...field('route', ...all(({ routes }) => routes.filter(({ gateway }) => gateway).map(routeText))),
    ...field('lease', ...all(({ lease }) => (lease ? [leaseText(lease, now)] : []))),
    ...field('DNS', all(({ nameServers }) => nameServers).join(' ')),
    ...field('search', all(({ searchDomains }) => searchDomains).join(' ')),
    ...field('NTP', all(({ ntpServers }) => ntpServers).join(' ')),
    ...field('host name', ...all(({ hostname }) => (hostname ? [hostname] : []))),
    ...field('root path', device.rootPath),
    ...field('boot file', device.bootFile && [device.bootFile, device.nextServer].filter(Boolean).join(' on ')),
    ...field('steps', device.steps.map(({ step, tookMs }) => `${step} ${formatDuration(tookMs)}`).join(', ')),
    ...field('problem', inSummary ? undefined : problem),
    '',
  ];
}

const MODES: Readonly<Record<string, string>> = { true: 'server' };
const OUTCOMES: Readonly<Record<string, string>> = { ready: 'Ready', waiting: 'Still waiting' };

/** A console cannot scroll back, so what went wrong comes last. */
export function statusLines(status: Status, now: number): string[] {
  const { outcome, mode, started, tookMs, problems, devices } = status;
  const age = now - Date.parse(started);
  const took = tookMs === undefined ? '' : ` after ${formatDuration(tookMs)}`;
  // The date may have been set since, on a machine with no battery for its clock.
  const when = age >= 0 ? `${roughly(age)} ago` : `at ${started}`;
  const summary = `${OUTCOMES[outcome] ?? 'NOT READY'}${took} (${MODES[mode] ?? mode} mode, started ${when})`;
  return [
    ...[...devices.filter(isUp), ...devices.filter((device) => !isUp(device))].flatMap((device) =>
      deviceLines(device, status, now),
    ),
    ...(devices.length === 0 ? ['No device has a profile.'] : []),
    ...wrapped(summary),
    ...problems.flatMap((problem) => wrapped(problem, '  ', '    ')),
  ];
}
