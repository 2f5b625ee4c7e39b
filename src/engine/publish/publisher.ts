import { formatTime, type Instant, seconds } from '../../base/time.ts';
import { deviceStatePath, formatDeviceState } from '../../state/device-state.ts';
import { REPORT_PATH } from '../../state/paths.ts';
import {
  type BareLinkReport,
  type DeviceReport,
  type Report,
  type RunSummary,
  readReport,
} from '../../state/report.ts';
import type { Activation } from '../activation/activation.ts';
import type { EngineOptions } from '../api.ts';
import type { Device } from '../device/device.ts';
import type { Network } from '../device/network.ts';
import { Hostname } from './hostname.ts';
import { deviceReport, deviceState, dnsEntries } from './snapshots.ts';

/** Changes come in bursts. Most boots are over by the time this has passed, and write each file once. */
const GATHERING = { runner: 250, daemon: 20 };
/** A take-over must not publish a resolv.conf that lacks the servers which it is about to learn again. */
const TAKE_OVER_TIME = seconds(5);

/** Keeps the state files, the report, DNS and the host name in step with the activations. */
export class Publisher {
  readonly hostname: Hostname;
  summary: RunSummary;
  readonly #network: Network;
  readonly #activations: ReadonlySet<Activation>;
  readonly #dns: EngineOptions['dns'];
  readonly #earlier: Map<number, DeviceReport>;
  readonly #earlierBare: Map<number, BareLinkReport>;
  readonly #stale = new Set<Device>();
  readonly #startedAt: Instant;
  #dueAt: Instant = Infinity;
  #lastDns: string | undefined;

  constructor(
    network: Network,
    activations: ReadonlySet<Activation>,
    { dns, mode }: Pick<EngineOptions, 'dns' | 'mode'>,
  ) {
    const { context } = network;
    const { clock, files } = context.platform;
    this.#network = network;
    this.#activations = activations;
    this.#dns = dns;
    this.#startedAt = clock.now();
    const earlier = readReport(files);
    this.#earlier = new Map(earlier?.devices.map((device) => [device.index, device]));
    this.#earlierBare = new Map(earlier?.bareLinks?.map((link) => [link.index, link]));
    const started = formatTime(clock.wallClock());
    this.summary = { mode, outcome: 'waiting', started, problems: [] };
    this.hostname = new Hostname(
      context,
      () => dns.settled(),
      () => {
        this.#lastDns &&= '?';
        void network.dispatch?.({ action: 'hostname' });
      },
    );
  }

  earlierReport({ link }: Device): DeviceReport | undefined {
    return this.#earlier.get(link.index);
  }

  /** What the link had before an earlier process changed it. */
  earlierMtu({ link }: Device): number | undefined {
    return (this.#earlier.get(link.index) ?? this.#earlierBare.get(link.index))?.originalMtu;
  }

  touch(device?: Device): void {
    const { context } = this.#network;
    if (device) this.#stale.add(device);
    const gathering = context.behavior.reportsDuringStartup || !context.booting ? GATHERING.daemon : GATHERING.runner;
    this.#dueAt = Math.min(this.#dueAt, context.platform.clock.now() + gathering);
    context.wake();
  }

  forget(device: Device): void {
    this.#stale.delete(device);
    this.#earlier.delete(device.link.index);
    this.#network.context.writer.remove(deviceStatePath(device.link.index));
    this.touch();
  }

  tick(): void {
    this.hostname.tick();
    if (this.#network.context.passed(this.#dueAt)) this.publish();
  }

  writeState(device: Device): void {
    const { context, devices } = this.#network;
    this.#stale.delete(device);
    if (!devices.has(device.link.index)) return;
    context.writer.write(deviceStatePath(device.link.index), formatDeviceState(deviceState(context, device)));
  }

  publish(): void {
    this.#dueAt = Infinity;
    for (const device of this.#stale) this.writeState(device);
    this.#network.context.writer.write(REPORT_PATH, `${JSON.stringify(this.#report())}\n`);
    if (this.#isTakingOver()) {
      this.touch();
      return;
    }
    this.hostname.update(this.#activations);
    this.#publishDns();
  }

  #isTakingOver(): boolean {
    const { context } = this.#network;
    if (!context.booting || context.platform.clock.now() > this.#startedAt + TAKE_OVER_TIME) return false;
    return [...this.#activations].some(
      ({ device, step }) =>
        device?.saved.uuid !== undefined && step !== 'activated' && step !== 'pre-up' && device.link.carrier,
    );
  }

  #publishDns(): void {
    const { behavior, config } = this.#network.context;
    const entries = [...this.#activations].flatMap(dnsEntries);
    // A runner that has configured nothing has nothing to say about DNS.
    if (!behavior.alwaysPublishesDns && this.#lastDns === undefined && entries.length === 0 && !config.globalDns)
      return;
    const text = JSON.stringify(entries, (key, value) => (key.endsWith('Until') ? undefined : value));
    if (text !== this.#lastDns) this.#dns.update(entries);
    this.#lastDns = text;
  }

  /** What an earlier run did to a link that this one leaves alone is still so. */
  #report(): Report {
    const { devices } = this.#network;
    const own = [...this.#activations]
      .filter(({ ending, device, stack }) => !ending && (stack || !device || !this.earlierReport(device)))
      .map((activation) => deviceReport(activation, devices.get(activation.device?.link.controller ?? 0)?.link.name));
    const kept = [...this.#earlier.values()].filter(({ index }) => devices.get(index)?.claimed === false);
    const reported = [...kept, ...own].sort((a, b) => a.index - b.index);
    return { format: 1, ...this.summary, devices: reported, bareLinks: this.#bareLinks() };
  }

  #bareLinks(): BareLinkReport[] {
    return [...this.#network.devices.values()].flatMap(({ link: { index }, claimed, originalMtu, ...device }) => {
      const raised = (device.raised && device.carriesOthers) || Boolean(this.#earlierBare.get(index)?.raised);
      return !claimed && !this.#earlier.has(index) && (raised || originalMtu) ? { index, raised, originalMtu } : [];
    });
  }
}
