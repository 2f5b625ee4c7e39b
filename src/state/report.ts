import type { ReadOnlyFiles } from '../base/files.ts';
import type { Duration, Instant } from '../base/time.ts';
import { type Ip, type Prefix, parseIp } from '../net/ip.ts';
import type { RoutingRule } from '../net/ip-config.ts';
import type { Mac } from '../net/mac.ts';
import type { KernelRoute } from '../platform-api.ts';
import { REPORT_PATH } from './paths.ts';

export interface AddressReport extends Prefix {
  readonly peer?: Ip;
  readonly origin: 'static' | 'dhcp' | 'ra' | 'link-local' | 'ppp' | 'clat';
}

/** What router advertisements gave, besides addresses and routes. Times are on the boot clock; absent is for ever. */
export interface AdvertisedReport {
  readonly nameServers: readonly { readonly value: string; readonly validUntil?: Instant }[];
  readonly searchDomains: AdvertisedReport['nameServers'];
  readonly nat64Prefixes?: AdvertisedReport['nameServers'];
  /** The routers that point to DHCPv6. */
  readonly dhcpHints: readonly { readonly router: Ip; readonly managed: boolean }[];
  readonly mtu?: number;
}

/** What we put on a link in one family. It is also how a later run tells our work from anyone else's. */
export interface FamilyReport {
  readonly method: string;
  readonly addresses: readonly AddressReport[];
  readonly gateway?: Ip;
  readonly routes: readonly KernelRoute[];
  readonly rules: readonly RoutingRule[];
  readonly nameServers: readonly string[];
  readonly searchDomains: readonly string[];
  readonly ntpServers: readonly string[];
  readonly hostname?: string;
  /** The lease's options, under NetworkManager's names. */
  readonly dhcp?: Readonly<Record<string, string>>;
  readonly advertised?: AdvertisedReport;
}

export interface DeviceReport {
  readonly name: string;
  readonly index: number;
  /** The PPP link that has the addresses, where the profile dials on this card. */
  readonly ipInterface?: string;
  readonly mac?: Mac;
  readonly mtu: number;
  /** What it was before we changed it. */
  readonly originalMtu?: number;
  readonly profile: { readonly id: string; readonly uuid: string; readonly type: string; readonly path?: string };
  /** The step that it has reached; `activated` is the last. */
  readonly state: string;
  /** We made the link. */
  readonly owned: boolean;
  readonly controller?: string;
  readonly steps: readonly { readonly step: string; readonly took: Duration }[];
  /** Where it is stuck, what was seen and what to try. */
  readonly problem?: string;
  readonly ipv4?: FamilyReport;
  readonly ipv6?: FamilyReport;
  readonly rootPath?: string;
  readonly nextServer?: string;
  readonly bootFile?: string;
}

export interface RunSummary {
  readonly mode: 'initrd' | 'true' | 'daemon';
  readonly outcome: 'waiting' | 'ready' | 'not-ready';
  /** ISO 8601. */
  readonly started: string;
  /** Until the outcome was known. */
  readonly took?: Duration;
  /** One line per device that was needed and did not come up. */
  readonly problems: readonly string[];
}

/** A link with no profile, which we brought up or gave a larger MTU for the sake of another. */
export interface BareLinkReport {
  readonly index: number;
  readonly raised: boolean;
  readonly originalMtu?: number;
}

export interface Report extends RunSummary {
  readonly format: 1;
  readonly devices: readonly DeviceReport[];
  readonly bareLinks?: readonly BareLinkReport[];
}

type Check = (value: unknown) => boolean;

const isText: Check = (value) => typeof value === 'string';
const isNumber: Check = (value) => typeof value === 'number';
const isIp: Check = (value) => typeof value === 'string' && parseIp(value) === value;
const maybe =
  (check: Check): Check =>
  (value) =>
    value === undefined || check(value);
const listOf =
  (check: Check): Check =>
  (value) =>
    Array.isArray(value) && value.every(check);
const shaped =
  (fields: Readonly<Record<string, Check>>): Check =>
  (value) =>
    typeof value === 'object' &&
    value !== null &&
    Object.entries(fields).every(([name, check]) => check((value as Record<string, unknown>)[name]));

const isPrefix = shaped({ address: isIp, length: isNumber, peer: maybe(isIp) });
const isTimedList = listOf(shaped({ value: isText, validUntil: maybe(isNumber) }));
const isAdvertised = shaped({
  nameServers: isTimedList,
  searchDomains: isTimedList,
  nat64Prefixes: maybe(isTimedList),
  dhcpHints: listOf(shaped({ router: isIp })),
  mtu: maybe(isNumber),
});
const isFamily = shaped({
  addresses: listOf(isPrefix),
  routes: listOf(shaped({ destination: isPrefix, gateway: maybe(isIp), index: isNumber, metric: isNumber })),
  rules: listOf(shaped({ family: isNumber, priority: isNumber })),
  nameServers: listOf(isText),
  searchDomains: listOf(isText),
  ntpServers: listOf(isText),
  advertised: maybe(isAdvertised),
  dhcp: maybe((options) => shaped({})(options) && Object.values(options as object).every(isText)),
});
const isDevice = shaped({
  name: isText,
  index: isNumber,
  state: isText,
  profile: shaped({ id: isText, uuid: isText, type: isText }),
  steps: listOf(shaped({ step: isText, took: isNumber })),
  ipv4: maybe(isFamily),
  ipv6: maybe(isFamily),
});
const isReport = shaped({
  mode: isText,
  outcome: isText,
  problems: listOf(isText),
  devices: listOf(isDevice),
  bareLinks: maybe(listOf(shaped({ index: isNumber, originalMtu: maybe(isNumber) }))),
});

/** Undefined where nothing has run, or the file is damaged. */
export function readReport(files: ReadOnlyFiles): Report | undefined {
  try {
    const report: unknown = JSON.parse(files.readText(REPORT_PATH) ?? 'null');
    return isReport(report) ? (report as Report) : undefined;
  } catch {
    return undefined;
  }
}
