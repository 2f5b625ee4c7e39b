import { messageOf } from '../../../../base/errors.ts';
import { type Cancel, type Instant, seconds } from '../../../../base/time.ts';
import { startDhcpServer } from '../../../../sharing/dhcp-server.ts';
import { setFirewall } from '../../../../sharing/firewall.ts';
import { beginSharing, enableForwarding } from '../../../../sharing/forwarding.ts';
import { stopSharing } from '../../../../sharing/leftovers.ts';
import { failed, type Progress, READY, waiting } from '../../../progress.ts';
import type { Step, StepHost } from '../../step.ts';

/** The least time between two starts of dnsmasq. */
const RESTART_INTERVAL = seconds(3);

/** `ipv4.method=shared`: gives the link's other hosts addresses, name service and a way out. */
export class Sharing4Step implements Step {
  readonly needsProcess = true;
  progress: Progress = waiting(() => 'is starting to share the link');
  readonly #name: string;
  /** The indexes of the links on which we have switched forwarding on. */
  readonly #forwarding = new Set<number>();
  #work: Promise<void> = Promise.resolve();
  #unwatch: Cancel | undefined;
  #startedAt: Instant = -Infinity;
  #restartAt: Instant = Infinity;

  constructor(readonly host: StepHost) {
    this.#name = host.connection.name;
  }

  run(): Promise<void> {
    return this.host.untilDone(this.reapply());
  }

  tick(now: Instant): Instant {
    if (now >= this.#restartAt) this.reapply().catch(() => {});
    if (this.progress === READY) this.#forwardOnNewLinks();
    return this.#restartAt;
  }

  async undo(): Promise<void> {
    await this.leave();
    await stopSharing(this.host.context.platform, 4, this.#name);
  }

  async leave(): Promise<void> {
    await this.#work;
    this.#unwatch?.();
    this.#restartAt = Infinity;
  }

  reapply(): Promise<void> {
    const { context } = this.host;
    this.#restartAt = Infinity;
    const done = this.#work.then(() => this.#setUp());
    this.#work = done
      .catch((error: unknown) => {
        this.progress = failed(() => messageOf(error));
        this.#restartAt = context.platform.clock.now() + 10 * RESTART_INTERVAL;
      })
      .then(context.wake);
    return done;
  }

  async #setUp(): Promise<void> {
    const { context, connection } = this.host;
    const { platform, config, log } = context;
    const { effective, stack } = connection;
    const own = effective.ipv4?.addresses?.[0] ?? stack?.ipv4.shared[0];
    if (!own) throw new Error('has no IPv4 address to share');
    this.#unwatch?.();
    this.#startedAt = platform.clock.now();
    beginSharing(platform, 4, this.#name);
    // The rules come first, so that nothing is ever forwarded untranslated.
    await setFirewall(platform, config, this.#name, own);
    enableForwarding(platform, 4, this.#name);
    this.#forwardOnNewLinks();
    const pid = await startDhcpServer(platform, this.#name, effective, own, context.behavior.persistsState);
    this.#unwatch = (await platform.host.daemons()).onExit(pid, () => {
      log('warning', 'DEVICE', `${this.#name}: dnsmasq has ended, and is started again`);
      this.#restartAt = this.#startedAt + RESTART_INTERVAL;
      context.wake();
    });
    this.progress = READY;
  }

  /** The kernel forwards by the setting of the link that a packet arrives on, and an answer may arrive on any. */
  #forwardOnNewLinks(): void {
    const { context, network } = this.host;
    for (const { link, current } of network.devices.values()) {
      if (this.#forwarding.has(link.index) || !link.up || link.hardware === 'loopback') continue;
      if (current?.effective.ipv4?.forwarding === 0) continue;
      this.#forwarding.add(link.index);
      try {
        enableForwarding(context.platform, 4, link.name);
      } catch (error) {
        context.log('warning', 'DEVICE', messageOf(error));
      }
    }
  }
}
