import { messageOf } from '../../base/errors.ts';
import { changedProperties } from '../../profile/inspect.ts';
import { type Profile, type SettingName, withValues } from '../../profile/profile.ts';
import { withStorableSecrets } from '../../profile/secrets.ts';
import type { SecretRequest, Secrets } from '../../supplicant/secrets.ts';
import type { DaemonServices } from '../services.ts';

/** A VPN keeps its secrets in one table. */
export const withSecrets = (profile: Profile, setting: SettingName, secrets: Secrets): Profile =>
  withValues(profile, setting, setting === 'vpn' ? { secrets: { ...profile.vpn?.secrets, ...secrets } } : secrets);

function save({ settings, log }: DaemonServices, request: SecretRequest, answer: Secrets): void {
  const { setting } = request;
  const stored = settings.find(request.profile.connection.uuid)?.profile;
  if (!stored?.[setting]) return;
  const { identity, ...secrets } = answer;
  // A password that was given with another name is not the profile's.
  if (setting === '802-1x' && identity !== undefined && identity !== stored[setting].identity) return;
  const profile = withStorableSecrets(withSecrets(stored, setting, secrets));
  if (changedProperties(withStorableSecrets(stored), profile).length === 0) return;
  try {
    settings.update(profile, 'keep', { noReapply: true });
  } catch (error) {
    log('warning', 'SETTINGS', `${messageOf(error)}; the secrets of '${stored.connection.id}' will be asked for again`);
  }
}

/**
 * Stores those of an agent's secrets whose flags allow it, once the device has got past its log-in. A mistyped
 * password therefore never replaces the stored one.
 */
export function saveOnceAccepted(services: DaemonServices, request: SecretRequest, answer: Secrets): void {
  if (request.isAccepted) return void request.isAccepted.then((isGood) => isGood && save(services, request, answer));
  const stop = services.engine.subscribe((event) => {
    if (event.type !== 'device-state' && event.type !== 'device-removed') return;
    const { link, state, activation } = event.device;
    if (link.name !== request.device || (event.type === 'device-state' && /^(prepare|config)$/.test(state))) return;
    stop();
    const isAccepted =
      /^(ip-|activated)/.test(state) && activation?.profile.connection.uuid === request.profile.connection.uuid;
    // The engine is in the middle of a pass, and must not hear of a changed profile now.
    if (isAccepted) queueMicrotask(() => save(services, request, answer));
  });
}
