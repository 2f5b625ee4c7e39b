/** When to answer a request whose work goes on in the engine. */
import { messageOf } from '../../base/errors.ts';
import { type Cancel, type Duration, seconds } from '../../base/time.ts';
import type { ActivationView } from '../../engine/api.ts';
import { isEnding } from './bound-activations.ts';
import type { Model } from './model.ts';

const STEP_PATIENCE = seconds(5);

/** Taking a device down takes less than this, unless it waits for scripts. */
const TAKE_DOWN_PATIENCE: Duration = 250;

/** Resolves once the activation has come that far or has ended, and after a few seconds in any case. */
export async function untilReached(model: Model, activation: ActivationView, isReached: () => boolean): Promise<void> {
  if (isReached()) return;
  const { clock } = model.services.platform;
  const cancels: Cancel[] = [];
  await new Promise<void>((resolve) => {
    cancels.push(clock.at(clock.now() + STEP_PATIENCE, resolve));
    cancels.push(model.engine.subscribe(() => (isReached() || isEnding(activation)) && resolve()));
  });
  for (const cancel of cancels) cancel();
}

/**
 * Resolves when a device has been taken down, or sooner where that is held up, as by `pre-down` scripts. Clients
 * follow the device's state to learn of the end. A refusal comes at once, so it still reaches the caller.
 */
export function untilAccepted({ services: { platform, log } }: Model, takingDown: Promise<void>): Promise<void> {
  const { clock } = platform;
  return new Promise((resolve, reject) => {
    let onFailure: (error: unknown) => void = reject;
    const cancel = clock.at(clock.now() + TAKE_DOWN_PATIENCE, () => {
      onFailure = (error): void => log('warning', 'DEVICE', messageOf(error));
      resolve();
    });
    void takingDown.then(resolve, (error: unknown) => onFailure(error)).finally(cancel);
  });
}
