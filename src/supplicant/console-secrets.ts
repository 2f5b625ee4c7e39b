import { toHex, toUtf8 } from '../base/bytes.ts';
import { printable } from '../base/text.ts';
import { seconds } from '../base/time.ts';
import type { Platform } from '../platform-api.ts';
import { rowsOf } from '../profile/schema/index.ts';
import { isNotStored, type SecretQuestion, type SecretRequest, type SecretSource, type Secrets } from './secrets.ts';

export const ANSWER_TIMEOUT = seconds(90);

function promptFor({ profile, device, setting, isRetry }: SecretRequest, key: string): string {
  const identity = setting === '802-1x' && key.startsWith('password') ? profile['802-1x']?.identity : undefined;
  const subject = `${setting}.${key}${identity ? ` of ${identity}` : ''}`;
  return printable(
    `${isRetry ? 'That was refused. ' : ''}Enter ${subject} for "${profile.connection.id}" on ${device}:`,
  );
}

/** The runner's source of secrets: whoever is at the machine. It asks only for secrets that are marked as not stored. */
export class ConsoleSecrets implements SecretSource {
  readonly #platform: Pick<Platform, 'clock' | 'host'>;
  /** There is one console, so the questions of several links take turns. */
  #lastInLine: Promise<unknown> = Promise.resolve();

  constructor(platform: Pick<Platform, 'clock' | 'host'>) {
    this.#platform = platform;
  }

  ask(request: SecretRequest): SecretQuestion {
    const { profile, setting, keys } = request;
    if (!keys.every((key) => isNotStored(profile, setting, key)))
      return { answer: Promise.resolve(undefined), cancel: () => {} };
    const { clock, host } = this.#platform;
    let isWithdrawn = false;
    let cancel = (): void => {};
    const withdrawn = new Promise<void>((resolve) => {
      cancel = (): void => {
        isWithdrawn = true;
        resolve();
      };
    });
    const askAll = async (): Promise<Secrets | undefined> => {
      const secrets: Record<string, string> = {};
      for (const key of keys) {
        if (isWithdrawn) return undefined;
        const cancelTimeout = clock.at(clock.now() + ANSWER_TIMEOUT, cancel);
        const typed = await host.askPassword(promptFor(request, key), withdrawn).finally(cancelTimeout);
        if (!typed) return undefined;
        secrets[key] = rowsOf(setting)[key]?.kind === 'bytes' ? toHex(toUtf8(typed)) : typed;
      }
      return secrets;
    };
    const answer = this.#lastInLine.then(askAll, askAll);
    this.#lastInLine = answer;
    return { answer, cancel };
  }
}
