import { type Profile, type SettingName, withValues } from '../../../profile/profile.ts';
import { ConsoleSecrets } from '../../../supplicant/console-secrets.ts';
import type { SecretQuestion, SecretSource } from '../../../supplicant/secrets.ts';
import type { Context } from '../../context.ts';
import type { StepHost } from '../step.ts';

/** All links of one engine share the console, so that their questions take turns. */
const consoles = new WeakMap<Context, SecretSource>();

function sourceOf(context: Context): SecretSource | undefined {
  if (context.secrets || !context.behavior.asksOnConsole) return context.secrets;
  if (!consoles.has(context)) consoles.set(context, new ConsoleSecrets(context.platform));
  return consoles.get(context);
}

/** Asks for the secrets of one activation. */
export class SecretPrompt {
  #question: SecretQuestion | undefined;

  constructor(private readonly host: StepHost) {}

  get isOpen(): boolean {
    return this.#question !== undefined;
  }

  /** Resolves to the profile with the answer in it, or to undefined where none came. */
  async ask(
    profile: Profile,
    setting: SettingName,
    keys: readonly string[],
    isRetry: boolean,
  ): Promise<Profile | undefined> {
    const { context, connection, changed } = this.host;
    const { name: device, manual } = connection;
    this.#question = sourceOf(context)?.ask({ profile, device, setting, keys, isRetry, manual });
    if (!this.#question) return undefined;
    changed();
    context.wake();
    const answer = await this.#question.answer.finally(() => {
      this.#question = undefined;
      changed();
      context.wake();
    });
    return answer && withValues(profile, setting, answer);
  }

  cancel(): void {
    this.#question?.cancel();
  }
}
