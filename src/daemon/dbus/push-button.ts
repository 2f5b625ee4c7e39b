import { messageOf } from '../../base/errors.ts';
import { valueOf } from '../../profile/profile.ts';
import type { SecretQuestion, SecretRequest, Secrets } from '../../supplicant/secrets.ts';
import { PushButton } from '../../wifi/wps.ts';
import type { DaemonServices } from '../services.ts';
import { saveOnceAccepted } from './answered-secrets.ts';

/** The flags of `wps-method`. With none, it is automatic. */
const WPS = { disabled: 1, auto: 2, pushButton: 4 };

/** Lets WPS answer a question for a Wi-Fi password too. The first answer counts. */
export function orPushButton(services: DaemonServices, request: SecretRequest, agents: SecretQuestion): SecretQuestion {
  const { profile, setting, device, isRetry, manual } = request;
  // After a refusal, an impostor with the network's name could replace the stored password with its own.
  if (setting !== 'wifi-security' || profile[setting]?.['key-mgmt'] !== 'wpa-psk' || isRetry) return agents;
  const method = valueOf(profile, 'wifi-security', 'wps-method') || WPS.auto;
  const waits = (method & WPS.pushButton) !== 0;
  const radio = [...services.engine.devices.values()].find(({ link }) => link.name === device)?.radio;
  const isWanted = !(method & WPS.disabled) && (waits || (manual && (method & WPS.auto) !== 0));
  if (!radio || !isWanted || (profile.wifi?.mode ?? 'infrastructure') !== 'infrastructure') return agents;

  const button = new PushButton(radio, profile);
  const say = (text: string): void => services.log('info', 'WIFI', `${device}: WPS: ${text}`);
  async function fetchKey(): Promise<Secrets | undefined> {
    const bssid = await button.start(waits);
    if (!bssid && waits) say('no access point of the network offers it');
    if (!bssid) return undefined;
    say(`asking ${bssid} for the password; its button has to be pushed within 2 minutes`);
    const psk = await button.key;
    say(psk ? 'the password has come' : 'no password has come');
    if (psk) saveOnceAccepted(services, request, { psk });
    return psk ? { psk } : undefined;
  }
  const fetched = fetchKey().catch((error: unknown) => void say(messageOf(error)));
  const cancel = (): void => {
    agents.cancel();
    button.end();
  };
  const either = [agents.answer.then((given) => given ?? fetched), fetched.then((given) => given ?? agents.answer)];
  return { answer: Promise.race(either).finally(cancel), cancel };
}
