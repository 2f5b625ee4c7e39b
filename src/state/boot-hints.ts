import type { ReadOnlyFiles } from '../base/files.ts';
import type { Duration } from '../base/time.ts';
import { isInterfaceName } from '../net/link.ts';
import { type Mac, parseMac } from '../net/mac.ts';

export interface RootServer {
  /** An address in canonical form, or a name. */
  readonly host: string;
  /** TCP. */
  readonly port: number;
}

export interface Rename {
  readonly name: string;
  readonly mac: Mac;
}

/** What the kernel arguments tell the runner that no profile property can hold. */
export interface BootHints {
  readonly rootServers: readonly RootServer[];
  /** `root=dhcp`: the lease must carry a root path. */
  readonly rootFromDhcp: boolean;
  /** The root file system is on the network, whether or not its server is known. */
  readonly networkRoot: boolean;
  /** `bootdev=`: an interface name, or a MAC address (which alone has colons). */
  readonly bootDevice?: string;
  readonly renames: readonly Rename[];
  readonly stay: boolean;
  readonly handover: 'keep' | 'flush';
  readonly needsNetwork: boolean;
  readonly debug: boolean;
  /** Keep the RFCs' slow duplicate detection and solicitation timers. */
  readonly rfcTimers: boolean;
  /** `rd.net.acd=0`: IPv4 addresses are not probed for conflicts. */
  readonly skipsAcd?: boolean;
  /** `rd.net.timeout.ipv6dad`: the longest wait for an IPv6 address to stop being tentative. */
  readonly ip6DadTimeout?: Duration;
}

export const NO_BOOT_HINTS: BootHints = {
  rootServers: [],
  rootFromDhcp: false,
  networkRoot: false,
  renames: [],
  stay: false,
  handover: 'keep',
  needsNetwork: false,
  debug: false,
  rfcTimers: false,
};

export const bootHintsPath = (initrdDirectory: string): string => `${initrdDirectory}/nm-configure.json`;

export const formatBootHints = (hints: BootHints): string => `${JSON.stringify(hints, undefined, 2)}\n`;

type Fields = Readonly<Record<string, unknown>>;

const fieldsOf = (value: unknown): Fields => (typeof value === 'object' && value !== null ? { ...value } : {});
const recordsOf = (value: unknown): Fields[] => (Array.isArray(value) ? value.map(fieldsOf) : []);

function parseFields(text: string): Fields {
  try {
    return fieldsOf(JSON.parse(text));
  } catch {
    return {};
  }
}

/** Hints only refine a boot, so a missing file, like a damaged field, gives the default. */
export function readBootHints(files: ReadOnlyFiles, initrdDirectory: string): BootHints {
  const text = files.readText(bootHintsPath(initrdDirectory));
  if (text === undefined) return NO_BOOT_HINTS;
  const stored = parseFields(text);
  const { bootDevice, ip6DadTimeout } = stored;
  return {
    rootServers: recordsOf(stored.rootServers).flatMap(({ host, port }) =>
      typeof host === 'string' && typeof port === 'number' && port > 0 && port === (port & 0xffff)
        ? [{ host, port }]
        : [],
    ),
    rootFromDhcp: stored.rootFromDhcp === true,
    networkRoot: stored.networkRoot === true,
    renames: recordsOf(stored.renames).flatMap(({ name, mac }) =>
      typeof name === 'string' && isInterfaceName(name) && typeof mac === 'string' && parseMac(mac) === mac
        ? [{ name, mac }]
        : [],
    ),
    stay: stored.stay === true,
    handover: stored.handover === 'flush' ? 'flush' : 'keep',
    needsNetwork: stored.needsNetwork === true,
    debug: stored.debug === true,
    rfcTimers: stored.rfcTimers === true,
    ...(stored.skipsAcd === true && { skipsAcd: true }),
    ...(typeof bootDevice === 'string' && { bootDevice }),
    ...(typeof ip6DadTimeout === 'number' && ip6DadTimeout >= 0 && { ip6DadTimeout }),
  };
}
