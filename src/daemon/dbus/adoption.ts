/** Takes over a device that another program set up, when a client changes or reapplies its description. */
import { EngineError } from '../../engine/api.ts';
import { changedProperties } from '../../profile/inspect.ts';
import type { Profile } from '../../profile/profile.ts';
import type { Persistence, UpdateOptions } from '../services.ts';
import { isEnding } from './bound-activations.ts';
import { deviceError } from './errors.ts';
import type { ExternalUse } from './external.ts';
import type { Model } from './model.ts';
import { untilReached } from './waiting.ts';

/** Stores the profile and activates it. Resolves once the device can take a reapply, which clients often send next. */
export async function adoptWithProfile(
  model: Model,
  use: ExternalUse,
  profile: Profile,
  persistence: Persistence,
  options: UpdateOptions = {},
): Promise<void> {
  const { device } = use;
  use.store(profile, options.volatile ? 'volatile' : persistence);
  try {
    const activation = model.engine.activate(use.uuid, device);
    await untilReached(model, activation, () => device.state !== 'prepare');
  } catch (error) {
    if (!(error instanceof EngineError)) throw error;
    model.services.log('warning', 'DEVICE', `${device.link.name} is left as it is: ${error.message}`);
  }
}

/** The description becomes a profile that lasts while it is active. `applied` is in force in its place. */
export async function adoptByReapply(model: Model, use: ExternalUse, applied: Profile): Promise<void> {
  const { device, profile } = use;
  const fixed = changedProperties(profile, applied).find((name) => /^connection\.(type|interface-name)$/.test(name));
  if (fixed) throw new EngineError('incompatible', `${fixed} cannot be reapplied; add a new profile`);
  if (!model.services.settings.find(use.uuid)) use.store(profile, 'volatile');
  const activation = model.engine.activate(use.uuid, device, applied);
  await untilReached(model, activation, () => activation.state === 'activated');
  if (isEnding(activation) && activation.problem) throw deviceError('Failed', activation.problem);
}
