import type { Instant } from '../../base/time.ts';
import type { Family } from '../../net/ip.ts';
import { type Progress, READY } from '../progress.ts';
import { earliestAfter } from '../scheduler.ts';
import type { LinkIp } from './external.ts';
import type { FamilyRun } from './family.ts';
import type { IpHost } from './host.ts';
import { Ipv4Run } from './ipv4.ts';
import { Ipv6Run } from './ipv6.ts';
import { mayFail, requiredTime } from './waits.ts';

/** Both families of one activation, and NetworkManager's rules for when they are up. */
export class IpStack {
  readonly ipv4: Ipv4Run;
  readonly ipv6: Ipv6Run;
  readonly families: readonly FamilyRun[];
  #wasReady = false;

  constructor(private readonly host: IpHost) {
    this.ipv4 = new Ipv4Run(host);
    this.ipv6 = new Ipv6Run(host);
    this.families = [this.ipv4, this.ipv6];
  }

  get started(): boolean {
    return this.ipv4.startedAt < Infinity;
  }

  /** Both families once they have started, and none before. */
  get running(): readonly FamilyRun[] {
    return this.started ? this.families : [];
  }

  get settled(): boolean {
    return this.families.every(({ settled }) => settled);
  }

  get hasAddress(): boolean {
    return this.families.some(({ hasAddress }) => hasAddress);
  }

  get progress(): Progress {
    const runs = this.families.filter(({ enabled }) => enabled).map((run) => ({ run, progress: run.progress }));
    const isNeeded = (run: FamilyRun): boolean => !mayFail(this.host.effective, run.family);
    // The runner reports a duplicate static address as a failure, even if the family may fail.
    const isFatal = (progress: Progress): boolean =>
      progress.state === 'failed' && Boolean(progress.duplicate) && !this.host.context.behavior.toleratesDuplicates;
    const fatal = runs.find(({ run, progress }) => isFatal(progress) || (progress.state === 'failed' && isNeeded(run)));
    if (fatal) return fatal.progress;

    const pending = runs.filter(({ progress }) => progress.state === 'waiting');
    const awaited = pending.find(({ run }) => isNeeded(run) || this.host.context.now() < this.#requiredUntil(run));
    if (awaited) return awaited.progress;
    // A family whose DHCP or SLAAC has failed still counts as up if it may fail and has a static address.
    const isUp = runs.some(
      ({ run, progress }) => progress.state === 'ready' || (progress.state === 'failed' && run.hasAddress),
    );
    if (isUp || runs.length === 0) {
      this.#wasReady = true;
      return READY;
    }
    const problems = runs.flatMap(({ progress }) => (progress.state === 'ready' ? [] : progress));
    return {
      state: pending.length > 0 ? 'waiting' : 'failed',
      problem: () => problems.map(({ problem }) => problem()).join('. For IPv6: '),
      duplicate: problems.some(({ duplicate }) => duplicate),
      temporary: problems.some(({ temporary }) => temporary),
    };
  }

  family(family: Family): FamilyRun {
    return family === 4 ? this.ipv4 : this.ipv6;
  }

  start(): void {
    if (this.started) return;
    for (const run of this.families) run.start();
    this.tick(this.ipv4.startedAt);
  }

  /** Runs in every pass, and returns the next deadline. */
  tick(now: Instant): Instant {
    return Math.min(...this.running.map((run) => earliestAfter(now, [run.tick(now), this.#requiredUntil(run)])));
  }

  /** What an explicit request may remove from the link, if the profile turns out not to ask for it. */
  async listRemovable(request: 'up' | 'reapply' | 'down'): Promise<LinkIp[]> {
    const { listRemovable } = await import('./external.ts');
    const listOf = async ({ family, method, values }: FamilyRun): Promise<LinkIp> => {
      // nm-settings(5), route-table: without it, other tables are the user's to manage.
      const tables = request === 'reapply' && !values['route-table'] ? 'main' : 'all';
      const listed = await listRemovable(this.host.context, this.host.link, family, tables);
      // A router or DHCPv6 server that has not spoken yet may be about to give us the same address.
      const mayReturn = request !== 'down' && family === 6 && (method === 'auto' || method === 'dhcp');
      return { ...listed, addresses: listed.addresses.filter(({ validUntil }) => !(mayReturn && validUntil)) };
    };
    return Promise.all(this.families.filter(({ method }) => method !== 'ignore').map(listOf));
  }

  /** Removes those that the profile has not applied, and resolves to whether there were any. */
  async removeExternal(listed: readonly LinkIp[]): Promise<boolean> {
    const { removeExternal } = await import('./external.ts');
    const { context, link } = this.host;
    const removeFrom = async (found: LinkIp): Promise<boolean> => {
      const run = this.family(found.family);
      const hasRemoved = await removeExternal(context, link, found, run.applier);
      // A route of ours may have depended on one of them, or have been refused as its duplicate.
      if (hasRemoved) run.recheckRoutes();
      return hasRemoved;
    };
    return (await Promise.all(listed.map(removeFrom))).includes(true);
  }

  /** Until when a family that may fail is waited for all the same. */
  #requiredUntil(run: FamilyRun): Instant {
    const { context, effective } = this.host;
    if (this.#wasReady) return -Infinity;
    return run.startedAt + requiredTime(effective, run.family, context.booting);
  }
}
