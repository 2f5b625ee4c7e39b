// A trial is a run with today's profiles and, unless it is confirmed, a second run with those that were in force.
import { messageOf } from '../../src/base/errors.ts';
import type { Config } from '../../src/config/config.ts';
import { compileDeviceList } from '../../src/config/device-list.ts';
import { DnsManager } from '../../src/dns/manager.ts';
import type { ProfileEntry } from '../../src/engine/api.ts';
import { BASELINE_PATH, entriesOf, ROOT_ONLY } from '../applied-profiles.ts';
import type { Setup } from '../inspect/setup.ts';
import { type RunRequest, run } from '../run.ts';
import { type Baseline, readBaseline, takeBaseline } from './baseline.ts';
import { preflight } from './preflight.ts';
import { Undoing } from './undo.ts';

export type TrialRequest = Pick<RunRequest, 'platform' | 'processes' | 'logger' | 'configOptions'>;

/** A run that has given its verdict. */
export interface Settled {
  readonly ready: boolean;
  /** Whether it goes on, to renew leases or to keep trying. */
  readonly stays: boolean;
}

export interface Running {
  readonly verdict: Promise<Settled>;
  /** Ends the run with the network as it is. */
  end(): Promise<void>;
}

export class Trial {
  readonly #request: TrialRequest;
  readonly #setup: Setup;
  /** The two runs share it, so that only one looks after dnsmasq. */
  readonly #dns: DnsManager;

  constructor(request: TrialRequest, setup: Setup) {
    const { platform, processes, logger } = request;
    const { files, host, clock } = platform;
    this.#request = request;
    this.#setup = setup;
    this.#dns = new DnsManager({ files, host, clock, processes, log: logger.log }, setup.config);
  }

  /** Changes nothing, and throws a `UsageError` if there would be no way back. */
  async findBaseline(): Promise<Baseline> {
    const { platform } = this.#request;
    return readBaseline(platform.files) ?? takeBaseline(platform, this.#setup.profiles);
  }

  /** Stores the way back, and returns the function that applies the profiles. If it throws, nothing has changed. */
  async prepare(): Promise<{ readonly baseline: Baseline; apply(): Promise<Running> }> {
    const { platform, logger } = this.#request;
    const { config, profiles } = this.#setup;
    const orphans = preflight(this.#setup, platform.kernel);
    const baseline = await this.findBaseline();
    platform.files.replace(BASELINE_PATH, `${JSON.stringify(baseline)}\n`, ROOT_ONLY);
    const apply = async (): Promise<Running> => {
      // A run would leave these links as they are, and the trial would then pass on addresses that a reboot takes away.
      for (const { name } of orphans) logger.log('info', 'CORE', `${name}: clearing it, as it has no profile any more`);
      await new Undoing(platform, logger.log, baseline).clear(orphans, entriesOf(baseline.profiles));
      return this.#start(config, profiles);
    };
    return { baseline, apply };
  }

  keep(): void {
    this.#request.platform.files.remove(BASELINE_PATH);
  }

  /** Call it once the trial's run has ended. The verdict is `ready` only if every step has worked. */
  async undo(baseline: Baseline): Promise<Running> {
    const { platform, logger } = this.#request;
    const { config, hints } = this.#setup;
    const undoing = new Undoing(platform, logger.log, baseline);
    await undoing.beforeRun(hints.networkRoot);
    // A run that configures nothing says nothing to the DNS back end.
    if (baseline.devices.length === 0) this.#dns.update([]);
    // Cards that were idle stay so.
    const withoutAutomatic = { ...config, recordedNoAutoDefault: compileDeviceList(['*']) };
    const running = this.#start(withoutAutomatic, entriesOf(baseline.profiles));
    const { ready, stays } = await running.verdict;
    await undoing.afterRun();
    platform.files.remove(BASELINE_PATH);
    return { ...running, verdict: Promise.resolve({ ready: ready && undoing.isClean, stays }) };
  }

  #start(config: Config, profiles: readonly ProfileEntry[]): Running {
    const { hints, kernelArguments } = this.#setup;
    let interrupt = (): void => {};
    let settle = (_: Settled): void => {};
    const verdict = new Promise<Settled>((resolve) => {
      settle = resolve;
    });
    const ended = run({
      ...{ ...this.#request, hints, kernelArguments, options: {}, generated: undefined },
      given: { config, profiles, dns: this.#dns },
      interrupted: new Promise((resolve) => {
        interrupt = resolve;
      }),
      detach: (status) => settle({ ready: status === 0, stays: true }),
    })
      .catch((error: unknown) => this.#request.logger.log('error', 'CORE', messageOf(error)))
      .then((status) => settle({ ready: status === 0, stays: false }));
    const end = (): Promise<void> => {
      interrupt();
      return ended;
    };
    return { verdict, end };
  }
}
