import type { Instant } from '../../base/time.ts';
import type { Ending, Phase } from '../device/device.ts';
import { type Progress, READY, waiting } from '../progress.ts';
import type { Step, StepDefinition, StepHost } from './step.ts';

const isUnready = ({ progress }: Step): boolean => progress !== undefined && progress.state !== 'ready';

/** Runs a list of steps for one activation, and keeps those that it has made. */
export class StepSequence {
  readonly #made = new Map<StepDefinition, Step>();
  /** The steps of `#made`, in the order of the list. */
  #steps: readonly Step[] = [];
  /** How many of the definitions have been run or skipped. */
  #position = 0;

  constructor(
    private readonly definitions: readonly StepDefinition[],
    private readonly host: StepHost,
  ) {}

  /** The progress of the first step that is not ready. */
  get progress(): Progress {
    return this.#steps.find(isUnready)?.progress ?? READY;
  }

  get fault(): Progress | undefined {
    return this.#steps.find((step) => !step.keepsWaiting && step.progress?.state === 'failed')?.progress;
  }

  /** The progress of the features alone. Those that come after a missing carrier are not waited for. */
  get featureProgress(): Progress {
    for (const [at, definition] of this.definitions.entries()) {
      const step = this.#made.get(definition);
      if (step?.keepsWaiting && isUnready(step)) break;
      if (!definition.load || !this.#applies(definition)) continue;
      if (step?.progress && isUnready(step)) return step.progress;
      if (at >= this.#position) return waiting(() => 'is being set up');
    }
    return READY;
  }

  get needsSecrets(): boolean {
    return this.#steps.some(({ prompt }) => prompt?.isOpen);
  }

  /** Whether any step has the flag set. */
  has(flag: 'isBusy' | 'mustStay' | 'awaitsSecondaries' | 'needsProcess'): boolean {
    return this.#steps.some((step) => step[flag]);
  }

  /** `enter` is called before each step, and throws if the activation has ended. */
  async run(enter: (phase: Phase | undefined) => void): Promise<void> {
    for (const definition of this.definitions) {
      if (this.#applies(definition)) {
        enter(definition.phase);
        await this.#start(definition);
      }
      this.#position++;
    }
  }

  tick(now: Instant): Instant {
    let next = Infinity;
    for (const step of this.#steps) next = Math.min(next, step.tick?.(now) ?? Infinity);
    return next;
  }

  async reapplyBuiltIn(changesLink: boolean): Promise<void> {
    for (const definition of this.definitions)
      if (!definition.load) await this.#made.get(definition)?.reapply?.(changesLink);
  }

  /** Also starts the features that the profile has gained, and undoes those that it has lost. */
  async reapplyFeatures(changesLink: boolean): Promise<void> {
    for (const [at, definition] of this.definitions.entries()) {
      if (!definition.load) continue;
      const step = this.#made.get(definition);
      const [applies, isPast] = [this.#applies(definition), at < this.#position];
      if (step && !applies && isPast) {
        this.#keep(definition, undefined);
        step.prompt?.cancel();
        await step.undo?.({ reason: 'none' });
      } else if (step) await step.reapply?.(changesLink);
      else if (applies && isPast) await this.#start(definition);
    }
  }

  /** A step that cannot be undone does not keep the earlier ones from it. */
  async undo(ending: Ending, onError: (error: unknown) => void): Promise<void> {
    for (const { prompt } of this.#steps) prompt?.cancel();
    for (const step of this.#steps.toReversed()) await step.undo?.(ending).catch(onError);
  }

  leave(): Promise<unknown> {
    for (const { prompt } of this.#steps) prompt?.cancel();
    return Promise.all(this.#steps.map((step) => step.leave?.()));
  }

  #applies({ appliesTo }: StepDefinition): boolean {
    return appliesTo?.(this.host.connection.effective, this.host.engine) ?? true;
  }

  async #start(definition: StepDefinition): Promise<void> {
    const Step = definition.load ? await this.host.untilDone(definition.load()) : definition.Step;
    const step = new Step(this.host);
    this.#keep(definition, step);
    await step.run();
  }

  #keep(definition: StepDefinition, step: Step | undefined): void {
    if (step) this.#made.set(definition, step);
    else this.#made.delete(definition);
    this.#steps = this.definitions.map((each) => this.#made.get(each)).filter((each) => each !== undefined);
  }
}
