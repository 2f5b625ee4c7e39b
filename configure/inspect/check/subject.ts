import type { Diagnostic } from '../../../src/base/diagnostic.ts';
import type { ProfileEntry } from '../../../src/engine/api.ts';
import { valueOf } from '../../../src/profile/profile.ts';
import { type Places, placeOf } from '../../../src/profile/reading.ts';

/** A profile under examination. */
export interface Subject extends ProfileEntry {
  /** This is the path to show. A profile from the kernel arguments has none. */
  readonly file?: string;
  readonly places: Places;
}

export interface Finding {
  readonly about: Subject;
  /** `setting.property`. */
  readonly property: string;
  /** The value at fault, by which its kernel argument is found. */
  readonly value?: string;
  readonly message: string;
  readonly fix: string;
  /** The profile works all the same. */
  readonly doubt?: boolean;
  /** A profile that we may not read could prove it wrong. */
  readonly absence?: boolean;
}

export const autoconnects = ({ profile }: Subject): boolean => valueOf(profile, 'connection', 'autoconnect');

export const nameOf = ({ file, profile }: ProfileEntry & Partial<Subject>): string =>
  file ?? `the kernel arguments' profile "${profile.connection.id}"`;

/** Only the kernel arguments that never hold a password are quoted. */
const QUOTABLE = /^(ip|bond|bridge|team|vlan|bootdev|ifname|BOOTIF|ib\.pkey|rd\.(route|ethtool|znet))=/i;

export function argumentNaming(kernelArguments: readonly string[], value: string | undefined): string {
  const plain = (text: string): string => `:${text.toLowerCase().replace(/[=,\-[\]/]/g, ':')}:`;
  const found = value && kernelArguments.find((word) => QUOTABLE.test(word) && plain(word).includes(plain(value)));
  return found || 'kernel arguments';
}

/** A profile that does not start by itself cannot spoil a boot, so its faults are warnings. */
export function diagnosticOf(finding: Finding, kernelArguments: readonly string[]): Diagnostic {
  const { about, property, value = about.profile.connection['interface-name'], message, fix, doubt } = finding;
  const place =
    about.file === undefined
      ? { subject: argumentNaming(kernelArguments, value) }
      : { file: about.file, ...placeOf(about.places, property) };
  return { severity: doubt || !autoconnects(about) ? 'warning' : 'error', ...place, message, fix };
}
