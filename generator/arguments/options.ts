import { toUtf8 } from '../../src/base/bytes.ts';
import { type Duration, seconds } from '../../src/base/time.ts';
import { parseNameServer } from '../../src/profile/syntax/name-server.ts';
import { type Argument, decimal, INT32_MAX, isOn, oneOf } from '../argument.ts';

/** What applies to the whole boot, wherever it stands on the command line. */
export interface Options {
  /** In seconds, for all tries together. */
  readonly dhcpTimeout: number;
  /** In seconds. */
  readonly raTimeout?: number;
  readonly requiredTimeout: Duration;
  readonly carrierTimeout?: Duration;
  readonly deviceTimeout?: Duration;
  readonly ip6DadTimeout?: Duration;
  readonly ignoreAutoDns: boolean;
  readonly vendorClass?: string;
  readonly dscp?: 'CS0' | 'CS4' | 'CS6';
  readonly globalNameServers: readonly string[];
  readonly dnsBackend?: string;
  readonly resolveMode?: string;
  readonly needsNetwork: boolean;
}

/** The arguments of one name, in order. */
export type Named = (name: string) => readonly Argument[];

/** Returns the last valid value of a repeated argument. It reads all of them, so that each bad one gets its warning. */
export const lastValid = <T>(args: readonly Argument[], read: (argument: Argument) => T | undefined): T | undefined =>
  args.map(read).findLast((value) => value !== undefined);

const LONGEST_WAIT = Math.floor(INT32_MAX / 1000);

function count({ value, warn }: Argument, min: number, max: number, unit = 'seconds'): number | undefined {
  const number = decimal(value, min, max);
  if (number === undefined) warn(`ignoring '${value}'`, `give a whole number of ${unit} from ${min} to ${max}`);
  return number;
}

function duration(argument: Argument): Duration | undefined {
  const value = count(argument, 0, LONGEST_WAIT);
  return value === undefined ? undefined : seconds(value);
}

const endlessDuration = (argument: Argument): Duration | undefined =>
  argument.value === 'infinity' ? INT32_MAX : duration(argument);

const endlessSeconds = (argument: Argument): number | undefined =>
  argument.value === 'infinity' ? INT32_MAX : count(argument, 1, INT32_MAX);

/** The property's own escapes, such as `\033`, stand for one byte each. */
function vendorClass({ value, warn }: Argument): string | undefined {
  const size = toUtf8(value.replace(/\\([0-7]{1,3}|.)/gs, '.')).length;
  const hasNul = /\0|\\(000|00?(?![0-7]))/.test(value.replaceAll('\\\\', '.'));
  if (size > 0 && size <= 255 && !hasNul) return value;
  warn('ignoring the vendor class', 'give 1 to 255 bytes, none of them zero');
  return undefined;
}

function globalNameServer({ value, warn }: Argument): string[] {
  if (!/[\s,;\\\p{Cc}]/u.test(value) && parseNameServer(value) !== undefined) return [value];
  warn(
    `ignoring the name server '${value}'`,
    'give an address, dns+udp://ADDRESS[:PORT] or dns+tls://ADDRESS[:PORT][#NAME]',
  );
  return [];
}

export function readOptions(named: Named): Options {
  const last = <T>(name: string, read: (argument: Argument) => T | undefined): T | undefined =>
    lastValid(named(name), read);
  const tries = last('rd.net.dhcp.retry', (argument) => count(argument, 1, INT32_MAX, 'tries')) ?? 1;
  const linkUpTimeout = last('rd.net.timeout.ifup', duration);
  const routeTimeout = last('rd.net.timeout.route', endlessDuration);
  return {
    dhcpTimeout: Math.min(INT32_MAX, tries * (last('rd.net.timeout.dhcp', endlessSeconds) ?? 90)),
    raTimeout: last('rd.net.timeout.ipv6auto', endlessSeconds),
    requiredTimeout: last('rd.net.timeout.ip-required', endlessDuration) ?? routeTimeout ?? seconds(20),
    // 0 asks for the default.
    carrierTimeout: last('rd.net.timeout.carrier', (argument) => duration(argument) ?? 0) || linkUpTimeout || undefined,
    deviceTimeout: last('rd.net.timeout.iflink', endlessDuration),
    ip6DadTimeout: last('rd.net.timeout.ipv6dad', duration),
    ignoreAutoDns: last('rd.peerdns', isOn) === false,
    vendorClass: last('rd.net.dhcp.vendor-class', vendorClass),
    dscp: last('rd.net.dhcp.dscp', (argument) => oneOf(argument, ['CS0', 'CS4', 'CS6'])),
    globalNameServers: named('rd.net.dns').flatMap(globalNameServer),
    dnsBackend: last('rd.net.dns-backend', (argument) =>
      oneOf(argument, ['none', 'default', 'systemd-resolved', 'dnsmasq', 'dnsconfd']),
    ),
    resolveMode: last('rd.net.dns-resolve-mode', (argument) => oneOf(argument, ['backup', 'prefer', 'exclusive'])),
    needsNetwork: last('rd.neednet', isOn) ?? false,
  };
}
