import type { Ip } from '../../net/ip.ts';
import type { Mac } from '../../net/mac.ts';
import type { Report } from '../complaint.ts';

/** How a value is held in a profile and spelled in a keyfile. */
export type Kind = SingleKeyKind | ManyKeyKind;

export type SingleKeyKind =
  | 'boolean'
  /** These three are numbers. */
  | 'integer'
  | 'enum'
  | 'flags'
  | 'string'
  | 'strings'
  | 'integers'
  | 'ip'
  | 'mac'
  | 'macs'
  /** A MAC, or one of the row's `choices`. */
  | 'cloned-mac'
  /** Held as hexadecimal text. */
  | 'bytes'
  /** Held as a keyfile spells it: an absolute path, a `file:`, `pkcs11:` or `data:` URI, or decimal bytes. */
  | 'certificate'
  | 'name-servers'
  | 'priority-map'
  | 'bridge-vlans'
  /** A team option: in a keyfile it lives inside the JSON of `config`. */
  | 'in-team-config';

export type ManyKeyKind =
  | 'addresses'
  | 'routes'
  | 'routing-rules'
  | 'wireguard-peers'
  /** A `Record<string, string>`, stored where the row's `map` says. */
  | 'map';

/** A map's keys are those of `section` (else the setting's own) that start with `prefix` and name no property. */
export interface MapLayout {
  readonly section?: string;
  readonly prefix?: string;
}

/** Returns undefined if the text is valid. Otherwise it says what was expected, as in "a domain name". */
export type TextCheck = (text: string) => string | undefined;

export interface Traits {
  /** Whether the program acts on the property. Without it, the setting's `applied` decides. */
  readonly applied?: boolean;
  /** It is passed on, but only real hardware can show its effect, so the manual does not count it as applied. */
  readonly needsHardware?: boolean;
  /** Values that are not applied, though the property is. */
  readonly unappliedValues?: readonly unknown[];
  /** A `[connection*]` section of NetworkManager.conf may give it a default. */
  readonly defaultable?: boolean;
  readonly secret?: boolean;
  /**
   * Whether an invalid value in a keyfile makes the whole profile invalid or is only ignored. Without it, the kind
   * decides.
   */
  readonly invalidCosts?: 'profile' | 'value';
  /** The older name. Keyfiles are written with it, and D-Bus carries both. */
  readonly alias?: string;
  /** A further key that is read, but never written. */
  readonly oldKey?: string;
  /** For a secret: the property with its flags, where that is not `NAME-flags`. */
  readonly flagsProperty?: string;
  /** Written even at its default, because old readers take a missing key for something else. */
  readonly alwaysWritten?: boolean;
  /** An enum that keyfiles spell by name. */
  readonly writtenByName?: boolean;
  /**
   * A boolean for which "not set" (-1) differs from the default value, because only then does NetworkManager.conf
   * apply.
   */
  readonly threeState?: boolean;
  /** What a missing property means on D-Bus, where that is not the default. */
  readonly busDefault?: number;
  /** The D-Bus signature, where the kind's usual one is wrong. */
  readonly signature?: string;
  /** The name on D-Bus, where it differs. */
  readonly busName?: string;
  /** The deprecated form that D-Bus carries beside the current one. */
  readonly legacyBus?: { readonly name: string; readonly signature: string };
  /** For a string, or each string of a list. */
  readonly check?: TextCheck;
  /** What `check` accepts, in words. */
  readonly expected?: string;
  /** The characters that separate the items of a list. By default they are semicolons, commas and spaces. */
  readonly separators?: string;
}

declare const VALUE: unique symbol;

/** One property. `T` is its value's type, and `D` is `undefined` where it has no default. */
export interface Row<T = unknown, D = T | undefined> extends Traits {
  readonly [VALUE]?: T;
  readonly kind: Kind;
  readonly default: D;
  readonly signature: string;
  readonly range?: readonly [min: number, max: number];
  readonly names?: Readonly<Record<string, number>>;
  readonly choices?: readonly string[];
  /** The lengths that a MAC may have. */
  readonly octets?: readonly number[];
  readonly map?: MapLayout;
}

export type Rows = Readonly<Record<string, Row>>;
export type Table = Readonly<Record<string, string>>;
type NumberRow = Row<number, number>;
export type ListRow<T> = Row<readonly T[], readonly T[]>;

export interface Setting<R extends Rows = Rows> {
  /** The name on D-Bus and in old keyfiles, where it differs. */
  readonly busName?: string;
  /** `type`: it can be a profile's `connection.type`. */
  readonly role: 'type' | 'port' | 'other';
  /** Whether its properties are applied, unless a row says otherwise. */
  readonly applied: boolean;
  /** What `Traits.needsHardware` says holds for all of its properties. */
  readonly needsHardware?: boolean;
  /** A profile of this type must have `connection.interface-name`, as nothing else implies a name. */
  readonly needsName?: boolean;
  /** A profile of this type must have a `parent`, or pick one by `ethernet.mac-address`. */
  readonly needsParent?: boolean;
  /** A link of this type takes its MTU and MAC address from `[ethernet]`, and so from that setting's defaults. */
  readonly ethernetLike?: boolean;
  /** Reports the faults that no single value shows. It runs only if each value is valid by itself. */
  readonly check?: (values: object, report: Report) => void;
  /** Built on first use, so that a boot pays only for the settings that it meets. */
  readonly rows: () => R;
}

type ValuesIn<R extends Rows> = { readonly [P in keyof R]?: R[P] extends Row<infer T, unknown> ? T : never };

export function setting<R extends Rows>(
  about: Omit<Setting, 'rows' | 'check'>,
  build: () => R,
  check?: (values: ValuesIn<R>, report: Report) => void,
): Setting<R> {
  let rows: R | undefined;
  return { ...about, check, rows: (): R => (rows ??= build()) };
}

export const INT32_MIN = -0x8000_0000;
export const INT32_MAX = 0x7fff_ffff;
export const UINT32_MAX = 0xffff_ffff;

export const DEFAULTABLE: Traits = { defaultable: true };
export const UNAPPLIED: Traits = { applied: false };
export const SECRET: Traits = { secret: true };

export const bool = (fallback: boolean, traits?: Traits): Row<boolean, boolean> => ({
  kind: 'boolean',
  signature: 'b',
  default: fallback,
  ...traits,
});

function integer(signature: string, fallback: number, min: number, max: number, traits?: Traits): NumberRow {
  return { kind: 'integer', signature, default: fallback, range: [min, max], ...traits };
}

export const int = (fallback: number, min = INT32_MIN, max = INT32_MAX, traits?: Traits): NumberRow =>
  integer('i', fallback, min, max, traits);

export const uint = (fallback = 0, min = 0, max = UINT32_MAX, traits?: Traits): NumberRow =>
  integer('u', fallback, min, max, traits);

export const uint64 = (fallback = 0): NumberRow => integer('t', fallback, 0, Number.MAX_SAFE_INTEGER);

/** An unsigned 32-bit number, or -1 for none. */
export const optionalUint = (traits?: Traits): NumberRow => integer('x', -1, -1, UINT32_MAX, traits);

export const mtu = (): NumberRow => uint(0, 0, UINT32_MAX, DEFAULTABLE);

export function enumeration(fallback: number, names: Readonly<Record<string, number>>, traits?: Traits): NumberRow {
  return { kind: 'enum', signature: 'i', default: fallback, names, ...traits };
}

export const ternary = (traits?: Traits): NumberRow => enumeration(-1, { default: -1, no: 0, yes: 1 }, traits);

export function flags(fallback: number, names: Readonly<Record<string, number>>, traits?: Traits): NumberRow {
  return { kind: 'flags', signature: 'u', default: fallback, names, ...traits };
}

export const secretFlags = (): NumberRow => flags(0, { 'agent-owned': 1, 'not-saved': 2, 'not-required': 4 });

/** A row with no default. */
export const optional = <T>(kind: Kind, signature: string, traits?: Traits): Row<T, undefined> => ({
  kind,
  signature,
  default: undefined,
  ...traits,
});

export const text = (traits?: Traits): Row<string, undefined> => optional('string', 's', traits);
export const ip = (traits?: Traits): Row<Ip, undefined> => optional('ip', 's', traits);

export const choice = <const T extends string>(choices: readonly T[], traits?: Traits): Row<T, undefined> => ({
  ...optional<T>('string', 's', traits),
  choices,
});

export const mac = (octets = 6, traits?: Traits): Row<Mac, undefined> => ({
  ...optional<Mac>('mac', 'ay', traits),
  octets: [octets],
});

export const clonedMac = (...extraChoices: string[]): Row<string, undefined> => ({
  ...optional<string>('cloned-mac', 's', DEFAULTABLE),
  choices: ['preserve', 'permanent', 'random', 'stable', ...extraChoices],
  busName: 'assigned-mac-address',
  legacyBus: { name: 'cloned-mac-address', signature: 'ay' },
});

export const list = <T>(kind: Kind, signature: string, traits?: Traits): ListRow<T> => ({
  kind,
  signature,
  default: [],
  ...traits,
});

export const strings = (traits?: Traits): ListRow<string> => list('strings', 'as', traits);
export const macDenylist = (): ListRow<Mac> => list('macs', 'as', { alias: 'mac-address-blacklist' });

export const map = (layout: MapLayout, traits?: Traits): Row<Table, Table> => ({
  kind: 'map',
  signature: 'a{ss}',
  default: {},
  map: layout,
  ...traits,
});
