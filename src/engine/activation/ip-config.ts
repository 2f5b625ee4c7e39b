import type { Instant } from '../../base/time.ts';
import type { Subject } from '../../identity/index.ts';
import type { Family } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import type { Profile } from '../../profile/profile.ts';
import type { DeviceReport } from '../../state/report.ts';
import type { StateReason } from '../api.ts';
import type { ActiveConnection, Device, Ending } from '../device/device.ts';
import { inheritedFromFiles } from '../device/inherited.ts';
import type { Network } from '../device/network.ts';
import { routeMetricOf } from '../device/route-metric.ts';
import type { LinkIp } from '../ip/external.ts';
import { type InheritedIp, type IpContext, type IpHost, NOTHING_INHERITED } from '../ip/host.ts';
import { IpStack } from '../ip/stack.ts';
import { vrfTable } from '../links/index.ts';
import { autoconnects } from '../profiles/predicates.ts';
import { type Progress, READY } from '../progress.ts';

/** Somebody asked for these endings, so they also clear the link of other programs' addresses and routes. */
const REQUESTED: readonly StateReason[] = ['user-requested', 'connection-removed', 'sleeping'];

/** Connects one activation to the IP layer, from before its link comes up until its addresses are gone. */
export class ActivationIp implements IpHost {
  readonly context: IpContext;
  /** It is undefined until `prepare`. */
  stack: IpStack | undefined;
  /** Where the link is plugged in, as a sentence that is added to its problem. */
  switchPort: string | undefined;
  /** What pppd has negotiated, if the addresses are those of a PPP link. The PPP step sets it. */
  ppp: IpHost['ppp'];
  /** What other programs had put on the link when a user asked for this activation. */
  external: readonly LinkIp[] = [];
  readonly #changedLeases = new Set<Family>();
  #inherited: Readonly<Record<Family, InheritedIp>> | undefined;
  #isDown = false;

  constructor(
    private readonly network: Network,
    private readonly connection: ActiveConnection,
    readonly hostname: IpHost['hostname'],
    readonly ipChanged: IpHost['ipChanged'],
  ) {
    this.context = network.context;
  }

  get link(): Link {
    return this.connection.link;
  }

  get effective(): Profile {
    return this.connection.effective;
  }

  get manual(): boolean {
    return this.connection.manual;
  }

  get mayCarryRoot(): boolean {
    return this.connection.mayCarryRoot;
  }

  get subject(): Subject {
    return { profile: this.effective, link: this.link, permanentMac: this.connection.device?.facts.mac };
  }

  get vrfTable(): number | undefined {
    return vrfTable(this.connection.controller?.effective ?? this.effective);
  }

  get progress(): Progress {
    const progress = this.stack?.started ? this.stack.progress : READY;
    if (progress.state === 'ready' || this.switchPort === undefined) return progress;
    return { ...progress, problem: () => `${progress.problem()}. ${this.switchPort}` };
  }

  defaultMetric(): number {
    return routeMetricOf(this.network, this.connection);
  }

  inherited(family: Family): InheritedIp {
    return this.#inherited?.[family] ?? NOTHING_INHERITED;
  }

  leaseChanged(family: Family): void {
    if (this.connection.phase === 'activated') this.#changedLeases.add(family);
  }

  /** Takes over what is ours on the link, and keeps the kernel from configuring IPv6 once the link comes up. */
  async prepare(device: Device, earlier: DeviceReport | undefined): Promise<void> {
    const { uuid } = this.connection;
    const fromFiles = device.claimed ? undefined : inheritedFromFiles(this.network, device, uuid, earlier);
    this.#inherited = device.claim(uuid) ?? fromFiles;
    this.stack = new IpStack(this);
    // A PPP link is new, so whatever it has is pppd's.
    if (this.manual && !this.ppp) this.external = await this.stack.listRemovable('up');
    await this.stack.ipv6.prepare();
  }

  /** `onNewLease` hears of a changed lease once the kernel has taken it. */
  tick(now: Instant, carrierReturned: boolean, onNewLease: (family: Family) => void): Instant {
    const { stack } = this;
    if (!stack?.started) return Infinity;
    // A lease is confirmed, not given up: setting the MTU that it asks for resets the carrier of many NICs.
    if (carrierReturned) for (const run of stack.families) run.carrierReturned();
    const next = stack.tick(now);
    for (const family of this.#changedLeases)
      if (stack.family(family).applier.idle && this.#changedLeases.delete(family)) onNewLease(family);
    return next;
  }

  /** Applies the changed profile, and then removes those of `external` that it does not ask for. */
  async reapply(external: readonly LinkIp[], until: (isMet: () => boolean) => Promise<void>): Promise<void> {
    const { stack } = this;
    if (!stack) return;
    await stack.ipv6.prepare();
    for (const run of stack.running) run.reconfigure();
    stack.tick(this.context.platform.clock.now());
    const isInPlace = (): boolean => stack.running.every((run) => run.isLocalWorkDone);
    await until(isInPlace);
    if (!this.connection.ending && (await stack.removeExternal(external))) await until(isInPlace);
  }

  /** Removes the addresses and routes, or leaves them to the next activation. Only the first call does anything. */
  async takeDown({ keep, reason }: Ending): Promise<void> {
    const { stack } = this;
    const { profile, provisional } = this.connection;
    const device = this.connection.ipDevice ?? this.connection.device;
    if (!stack || !device || this.#isDown) return;
    this.#isDown = true;
    // A PPP link ends with its activation, and leaves the next one nothing to keep.
    if (keep && (!this.ppp || reason === 'now-unmanaged'))
      return device.leaveBehind({ 4: await stack.ipv4.stopAndKeep(), 6: await stack.ipv6.stopAndKeep() });
    // The profile comes back with the carrier, and a floating address must not have become primary meanwhile.
    const keepsPrimary = reason === 'carrier' && autoconnects(profile);
    await Promise.all([stack.ipv4.stop(keepsPrimary), stack.ipv6.stop()]);
    const { applier } = stack.ipv4;
    if (applier.addresses.size > 0) device.leaveBehind({ 4: applier.relinquish(), 6: NOTHING_INHERITED });
    if (REQUESTED.includes(reason) && !provisional) await stack.removeExternal(await stack.listRemovable('down'));
  }
}
