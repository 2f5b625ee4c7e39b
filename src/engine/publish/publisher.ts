import { formatTime, type Instant, seconds } from '../../base/time.ts';
import type { Link } from '../../net/link.ts';
import { deviceStatePath, formatDeviceState } from '../../state/device-state.ts';
import { REPORT_PATH } from '../../state/paths.ts';
import {
  type BareLinkReport,
  type DeviceReport,
  type Report,
  type RunSummary,
  readReport,
} from '../../state/report.ts';

import type { EngineOptions } from '../api.ts';
import { reportsAtOnce } from '../context.ts';
import type { ActiveConnection, Device } from '../device/device.ts';
import type { Network } from '../device/network.ts';
import { Hostname } from './hostname.ts';
import { deviceReport, deviceState, dnsEntries } from './snapshots.ts';

/** How many milliseconds a burst of changes is collected for. Most boots are over by then, and write each file once. */
const GATHERING = { runner: 250, daemon: 20 };
/** A take-over must not publish a resolv.conf that lacks the servers which it is about to learn again. */
const TAKE_OVER_TIME = seconds(5);

/** Keeps the state files, the report, DNS and the host name in step with the activations. */
export class Publisher {
  readonly hostname: Hostname;
  summary: RunSummary;
  readonly #earlier: Map<number, DeviceReport>;
  readonly #earlierBare: Map<number, BareLinkReport>;
  readonly #stale = new Set<Device>();
  #dueAt: Instant = Infinity;
  #lastDns: string | undefined;

  constructor(
    private readonly network: Network,
    private readonly activations: ReadonlySet<ActiveConnection>,
    { mode, dispatch }: EngineOptions,
  ) {
    const { context } = network;
    const { clock, files } = context.platform;
    const earlier = readReport(files);
    this.#earlier = new Map(earlier?.devices.map((device) => [device.index, device]));
    this.#earlierBare = new Map(earlier?.bareLinks?.map((link) => [link.index, link]));
    const started = formatTime(clock.wallClock());
    this.summary = { mode, outcome: 'waiting', started, problems: [] };
    this.hostname = new Hostname(context, () => {
      this.#lastDns &&= '?';
      void dispatch?.({ action: 'hostname' });
    });
  }

  earlierReport({ link }: Device): DeviceReport | undefined {
    return this.#earlier.get(link.index);
  }

  /** The MTU that the link had before an earlier process changed it. */
  earlierMtu(link: Link): number | undefined {
    return (this.#earlier.get(link.index) ?? this.#earlierBare.get(link.index))?.originalMtu;
  }

  /** Has everything published soon, including the device's state file. */
  touch(device?: Device): void {
    const { context } = this.network;
    if (device) this.#stale.add(device);
    const gathering = reportsAtOnce(context) ? GATHERING.daemon : GATHERING.runner;
    this.#dueAt = Math.min(this.#dueAt, context.platform.clock.now() + gathering);
    context.wake();
  }

  forget(device: Device): void {
    this.#stale.delete(device);
    this.#earlier.delete(device.link.index);
    this.network.context.writer.remove(deviceStatePath(device.link.index));
    this.touch();
  }

  /** Runs in every pass, and returns the next deadline. */
  tick(now: Instant): Instant {
    const isDue = now >= this.#dueAt;
    // A report of a half-installed routing table would soon be written again. A pass follows when the kernel is done.
    if (isDue && this.#isInstalling()) return Infinity;
    if (isDue) this.publish();
    return this.#dueAt;
  }

  writeState(device: Device): void {
    const { context, devices, metrics } = this.network;
    this.#stale.delete(device);
    if (!devices.has(device.link.index)) return;
    const state = deviceState(device, metrics.of(device.link.index));
    context.writer.write(deviceStatePath(device.link.index), formatDeviceState(state));
  }

  publish(): void {
    this.#dueAt = Infinity;
    for (const device of this.#stale) this.writeState(device);
    this.network.context.writer.write(REPORT_PATH, `${JSON.stringify(this.#report())}\n`);
    if (this.#isTakingOver()) {
      this.touch();
      return;
    }
    this.hostname.update(this.activations);
    this.#publishDns();
  }

  #isInstalling(): boolean {
    if (reportsAtOnce(this.network.context)) return false;
    return [...this.activations].some(({ stack }) => stack?.families.some(({ applier }) => !applier.idle));
  }

  #isTakingOver(): boolean {
    const { context } = this.network;
    if (!context.booting || context.platform.clock.now() > context.startedAt + TAKE_OVER_TIME) return false;
    return [...this.activations].some(
      ({ device, phase }) =>
        device?.saved.uuid !== undefined && phase !== 'activated' && phase !== 'pre-up' && device.link.carrier,
    );
  }

  #publishDns(): void {
    const { behavior, config, dns } = this.network.context;
    const entries = [...this.activations].flatMap(dnsEntries);
    // A runner that has configured nothing has nothing to say about DNS.
    if (!behavior.alwaysPublishesDns && this.#lastDns === undefined && entries.length === 0 && !config.globalDns)
      return;
    const text = JSON.stringify(entries, (key, value) => (key.endsWith('Until') ? undefined : value));
    if (text !== this.#lastDns) dns.update(entries);
    this.#lastDns = text;
  }

  /** The report keeps an earlier run's entries for the links that this run has left alone. */
  #report(): Report {
    const { devices } = this.network;
    const own = [...this.activations]
      .filter(({ ending, device, stack }) => !ending && (stack || !device || !this.earlierReport(device)))
      .map((activation) => deviceReport(activation, devices.get(activation.device?.link.controller ?? 0)?.link.name));
    const kept = [...this.#earlier.values()].filter(({ index }) => devices.get(index)?.claimed === false);
    const reported = [...kept, ...own].sort((a, b) => a.index - b.index);
    return { format: 1, ...this.summary, devices: reported, bareLinks: this.#bareLinks() };
  }

  #bareLinks(): BareLinkReport[] {
    return [...this.network.devices.values()].flatMap(({ link: { index }, claimed, originalMtu, ...device }) => {
      const raised = (device.raised && device.carriesOthers) || Boolean(this.#earlierBare.get(index)?.raised);
      return !claimed && !this.#earlier.has(index) && (raised || originalMtu) ? { index, raised, originalMtu } : [];
    });
  }
}
