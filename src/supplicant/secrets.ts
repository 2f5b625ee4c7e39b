import type { ReadOnlyFiles } from '../base/files.ts';
import type { Cancel } from '../base/time.ts';
import { type Profile, type SettingName, valueOf, valuesOf } from '../profile/profile.ts';
import { rowsOf } from '../profile/schema/index.ts';
import { contentOf, keyFormat, sourceOf } from './certificates.ts';

const AGENT_OWNED = 1;
const NOT_SAVED = 2;
const NOT_REQUIRED = 4;
const DEFAULT_AUTH_RETRIES = 3;

export interface SecretRequest {
  readonly profile: Profile;
  /** The link's name. */
  readonly device: string;
  readonly setting: SettingName;
  readonly keys: readonly string[];
  /** Whether the last value was refused. */
  readonly isRetry: boolean;
  /** Whether a user asked for the activation. */
  readonly manual: boolean;
  /** If this is false, only a secret that is kept somewhere will do, and no person is asked. */
  readonly mayPrompt?: boolean;
  /** Resolves to whether the answer worked, where the state of `device` does not show that. */
  readonly isAccepted?: Promise<boolean>;
}

/** Values by property. Bytes are hexadecimal, as in a profile. */
export type Secrets = Readonly<Record<string, string>>;

export interface SecretQuestion {
  /** Undefined where there is nobody to ask, or no answer came. It may hold further properties, such as `identity`. */
  readonly answer: Promise<Secrets | undefined>;
  readonly cancel: Cancel;
}

/** Somebody who can be asked for secrets. The source decides which of them it may ask for. */
export interface SecretSource {
  ask(request: SecretRequest): SecretQuestion;
}

function flagsOf(profile: Profile, setting: SettingName, key: string): number {
  return Number(valuesOf(profile, setting)?.[rowsOf(setting)[key]?.flagsProperty ?? `${key}-flags`] ?? 0);
}

/** Whether the secret's flags say that it is not kept in the profile. */
export const isNotStored = (profile: Profile, setting: SettingName, key: string): boolean =>
  (flagsOf(profile, setting, key) & (AGENT_OWNED | NOT_SAVED)) !== 0;

export const isLacking = (profile: Profile, setting: SettingName, key: string): boolean =>
  !valuesOf(profile, setting)?.[key] && (flagsOf(profile, setting, key) & NOT_REQUIRED) === 0;

/** How many passwords are tried before a log-in fails, by `connection.auth-retries`. */
export function logInAttempts({ connection: { 'auth-retries': retries = -1 } }: Profile): number {
  return retries === 0 ? Infinity : retries < 0 ? DEFAULT_AUTH_RETRIES : retries;
}

export const hasInnerTls = (profile: Profile): boolean =>
  (profile['802-1x']?.['phase2-auth'] ?? profile['802-1x']?.['phase2-autheap']) === 'tls';

/** The property that holds the password: `password-raw` only where it alone is set, or is to be asked for. */
export function passwordProperty(profile: Profile): 'password' | 'password-raw' {
  const isUsed = (key: 'password' | 'password-raw'): boolean =>
    Boolean(profile['802-1x']?.[key]) || isNotStored(profile, '802-1x', key);
  return !isUsed('password') && isUsed('password-raw') ? 'password-raw' : 'password';
}

export const usesPassword = (profile: Profile): boolean =>
  valueOf(profile, '802-1x', 'eap').some((method) => method.toLowerCase() !== 'tls') && !hasInnerTls(profile);

/** The secrets of `802-1x` that a log-in needs and the profile lacks. Throws where a key file cannot be read. */
export function missingEapSecrets(profile: Profile, files: ReadOnlyFiles): string[] {
  const values = profile['802-1x'] ?? {};
  const needed: string[] = [];
  const needIfNotStored = (key: string): unknown => isNotStored(profile, '802-1x', key) && needed.push(key);
  // A profile that allows TLS beside other methods can log in with its certificate alone.
  if (usesPassword(profile) && values['private-key'] === undefined) needed.push(passwordProperty(profile));
  else if (usesPassword(profile)) needIfNotStored(passwordProperty(profile));
  for (const phase of ['', 'phase2-'] as const) {
    for (const property of [`${phase}ca-cert`, `${phase}client-cert`] as const) {
      if (values[property]?.startsWith('pkcs11:')) needIfNotStored(`${property}-password`);
    }
    const key = values[`${phase}private-key`];
    if (key === undefined) continue;
    const content = contentOf(sourceOf(key), files);
    const format = content && keyFormat(content);
    // A token or a PKCS#12 file may have no password, which cannot be told from outside.
    if (format === 'encrypted') needed.push(`${phase}private-key-password`);
    else if (format !== 'plain') needIfNotStored(`${phase}private-key-password`);
  }
  needIfNotStored('pin');
  return needed.filter((key) => isLacking(profile, '802-1x', key));
}
