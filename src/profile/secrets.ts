import { type DraftProfile, settingsOf, valuesOf } from './profile.ts';
import { rowsOf } from './schema/index.ts';
import type { Table } from './schema/row.ts';

/** The bits of a `-flags` property that say that a secret is not stored: agent-owned (1) and not-saved (2). */
const KEPT_ELSEWHERE = 0b11;

function filterSecrets<T extends DraftProfile>(profile: T, keeps: (flags: number) => boolean): T {
  const keepsAt = (flags: unknown): boolean => keeps(Number(flags ?? 0));
  const copy: Record<string, unknown> = { ...profile };
  for (const setting of settingsOf(profile)) {
    const values = valuesOf(profile, setting) ?? {};
    const rows = rowsOf(setting);
    if (!Object.keys(values).some((name) => rows[name]?.secret)) continue;
    const kept = Object.entries(values).flatMap(([name, value]): [string, unknown][] => {
      const row = rows[name];
      if (!row?.secret) return [[name, value]];
      if (!row.map) return keepsAt(values[row.flagsProperty ?? `${name}-flags`]) ? [[name, value]] : [];
      const secrets = Object.entries(value as Table).filter(([key]) => keepsAt(profile.vpn?.data?.[`${key}-flags`]));
      return secrets.length > 0 ? [[name, Object.fromEntries(secrets)]] : [];
    });
    copy[setting] = Object.fromEntries(kept);
  }
  const peers = profile.wireguard?.peers?.map((peer) => {
    const { 'preshared-key': _, ...rest } = peer;
    return keepsAt(peer['preshared-key-flags']) ? peer : rest;
  });
  if (peers) copy.wireguard = { ...(copy.wireguard as object), peers };
  return copy as T;
}

/** Returns a copy that is safe to show. Unknown keys are dropped too, since one may be a misspelt `psk`. */
export function withoutSecrets<T extends DraftProfile>(profile: T): T {
  const { unknown: _, ...known } = profile;
  return filterSecrets(known as T, () => false);
}

/** With only the secrets that an agent is to keep. */
export const agentOwnedSecrets = <T extends DraftProfile>(profile: T): T =>
  filterSecrets(profile, (flags) => (flags & KEPT_ELSEWHERE) === 0b01);

/** Without the secrets whose flags say that they belong to an agent or are never saved. */
export const withStorableSecrets = <T extends DraftProfile>(profile: T): T =>
  filterSecrets(profile, (flags) => (flags & KEPT_ELSEWHERE) === 0);
