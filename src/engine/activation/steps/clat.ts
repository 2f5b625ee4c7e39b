import { concatBytes } from '../../../base/bytes.ts';
import { messageOf } from '../../../base/errors.ts';
import type { Instant } from '../../../base/time.ts';
import { attachTranslator, detachTranslator } from '../../../clat/filters.ts';
import {
  chooseNat64Path,
  clatAddresses,
  type Mapping,
  type Nat64Path,
  TRANSLATION_OVERHEAD,
} from '../../../clat/mapping.ts';
import { contains, defaultPrefix, formatPrefix, hostPrefix, type Ip, ipFromBytes, ipToBytes } from '../../../net/ip.ts';
import { hasForeignGateway, NO_IP_CONFIG } from '../../../net/ip-config.ts';
import { IP6_MIN_MTU } from '../../../net/link.ts';
import type { Ending } from '../../device/device.ts';
import { isDefaultRoute } from '../../ip/desired.ts';
import type { FamilyRun } from '../../ip/family.ts';
import { addressesOf } from '../../ip/host.ts';
import type { IpStack } from '../../ip/stack.ts';
import { routerTimeout } from '../../ip/waits.ts';
import { CLAT, methodOf } from '../../profiles/predicates.ts';
import { failed, type Progress, READY, waiting, waitingUnless } from '../../progress.ts';
import type { Step, StepHost } from '../step.ts';

/** A random address is next to never taken, so after this many duplicates some host claims them all. */
const MAX_DUPLICATES = 3;

type Translation = Mapping & Nat64Path;

const keyOf = (mapping: Mapping | undefined): string =>
  mapping ? `${mapping.address4} as ${mapping.address6} to ${formatPrefix(mapping.nat64)}` : '';

/** The address that a family has for translation, which may be from an earlier run. */
const clatAddressOf = ({ applier }: FamilyRun): Ip | undefined =>
  [...applier.addresses.values()].find(({ origin }) => origin === 'clat')?.address;

/** `ipv4.clat`: follows the advertised NAT64 prefix, and gives the link IPv4 through it. */
export class ClatStep implements Step {
  progress: Progress = READY;
  isBusy = false;
  readonly #stack: IpStack;
  #wanted: Translation | undefined;
  /** The key of the mapping that the kernel translates. It is undefined while that is not known. */
  #attached: string | undefined;
  #work: Promise<void> = Promise.resolve();
  #duplicates: Ip[] = [];
  #missingSince: Instant | undefined;
  #isOver = false;

  constructor(readonly host: StepHost) {
    const { stack } = host.ip;
    if (!stack) throw new Error('has no link to translate on');
    this.#stack = stack;
  }

  async run(): Promise<void> {
    this.#stack.ipv4.clatProgress = waiting(() => 'waits for a NAT64 prefix');
    if (!clatAddressOf(this.#stack.ipv4)) this.#attached = '';
    this.#stack.ipv4.requestAdvance();
  }

  /** A changed `[tc]` takes the filters away, so they are attached anew. */
  async reapply(): Promise<void> {
    await this.#work;
    this.#attached &&= undefined;
    this.#duplicates = [];
    this.progress = READY;
    this.tick(this.host.context.platform.clock.now());
    await this.#work;
  }

  tick(now: Instant): Instant {
    const { ipv4, ipv6, started } = this.#stack;
    if (!started || this.isBusy || this.#isOver || this.progress !== READY) return Infinity;
    const choice = this.#choose(now);
    // The root file system may be behind the translator.
    const wanted = typeof choice === 'object' ? choice : this.host.ip.mayCarryRoot ? this.#wanted : undefined;
    this.#wanted = wanted;
    if (wanted && keyOf(wanted) !== this.#attached) {
      // An earlier run's addresses must be claimed at once, or they would be removed meanwhile.
      if (clatAddressOf(ipv4)) this.#offer(wanted);
      this.#attach(wanted);
      return Infinity;
    }
    this.#offer(wanted);
    // The filters go last, so that no packet from the address leaves untranslated.
    if (!wanted && this.#attached !== '' && !clatAddressOf(ipv4)) this.#attach(undefined);

    this.#missingSince = wanted ? undefined : (this.#missingSince ?? now);
    const overdueAt = (this.#missingSince ?? Infinity) + routerTimeout(this.host.connection.effective);
    const progress = !wanted
      ? waitingUnless(now >= overdueAt, () => `has no IPv4 through ipv4.clat: ${choice}`)
      : this.#stateOf(wanted.address6) === 'usable' && ipv6.isLocalWorkDone
        ? READY
        : waiting(() => `is checking that no other host uses ${wanted.address6}`);
    const isStillReady = wanted && ipv4.clatProgress === READY;
    if (isStillReady) return wanted.until;
    if (progress.state !== ipv4.clatProgress?.state) ipv4.requestAdvance();
    ipv4.clatProgress = progress;
    return wanted?.until ?? overdueAt;
  }

  async undo({ keep }: Ending): Promise<void> {
    await this.leave();
    if (keep) return;
    this.#stack.ipv4.clatProgress = undefined;
    this.#offer(undefined);
    if (this.#attached !== '') await this.#detach();
  }

  leave(): Promise<void> {
    this.#isOver = true;
    return this.#work;
  }

  /** These routes are from a lease or from the profile. */
  get #nativeDefaultMetrics(): number[] {
    const { routes } = this.#stack.ipv4.desired;
    return routes.filter((route) => isDefaultRoute(route) && !hasForeignGateway(route)).map(({ metric }) => metric);
  }

  #stateOf(address: Ip | undefined): string | undefined {
    return addressesOf(this.host.ip).find((own) => own.address === address)?.state;
  }

  /** Gives the translation that there should be, or the reason that there is none. */
  #choose(now: Instant): Translation | string {
    const { context, connection, ip } = this.host;
    const { ipv4, ipv6 } = this.#stack;
    const { effective } = connection;
    const carriesRoot = ip.mayCarryRoot && clatAddressOf(ipv4) !== undefined;
    if (effective.ipv4?.clat !== CLAT.force && this.#nativeDefaultMetrics.length > 0 && !carriesRoot)
      return 'it has an IPv4 gateway';
    if (methodOf(effective, 6) !== 'auto') return 'that needs router advertisements; set ipv6.method=auto';
    const known = ipv6.routerInfo;
    if (!known) return 'IPv6 has not started; check that the link has a link-local address';

    let address6 = this.#wanted?.address6 ?? clatAddressOf(ipv6);
    if (address6 !== undefined && this.#stateOf(address6) === 'duplicate' && !this.#duplicates.includes(address6))
      this.#duplicates.push(address6);
    if (this.#duplicates.length >= MAX_DUPLICATES)
      return 'every IPv6 address that it tried is taken; look for a host that answers for any address';
    const path = chooseNat64Path(known, address6, now);
    if (typeof path === 'string') return path;
    if (address6 === undefined || !contains(path.subnet, address6) || this.#duplicates.includes(address6)) {
      const network = ipToBytes(path.subnet.address).subarray(0, 8);
      address6 = ipFromBytes(concatBytes([network, context.platform.random.bytes(8)]));
    }
    const address4 = this.#wanted?.address4 ?? clatAddressOf(ipv4) ?? this.#freeAddress();
    if (address4 === undefined) return 'other links have all of 192.0.0.0/29; switch it off on one of them';
    ipv4.clatAddress = address4;
    return { ...path, address4, address6 };
  }

  #freeAddress(): Ip | undefined {
    const { context, network } = this.host;
    const taken = [...network.devices.values()].flatMap(({ link, current }) => [
      current?.stack?.ipv4.clatAddress,
      ...context.platform.kernel.addresses(link.index).map(({ address }) => address),
    ]);
    return clatAddresses().find((address) => !taken.includes(address));
  }

  #attach(mapping: Mapping | undefined): void {
    const { context, connection } = this.host;
    this.isBusy = true;
    this.#work = (mapping ? attachTranslator(context.platform.kernel, connection.link, mapping) : this.#detach())
      .then(
        () => context.log('info', 'IP4', `${connection.name}: translates ${keyOf(mapping) || 'no more'}`),
        (error: unknown) => {
          this.progress = failed(() => messageOf(error));
        },
      )
      .then(() => {
        this.#attached = keyOf(mapping);
        this.isBusy = false;
        context.wake();
      });
  }

  #detach(): Promise<void> {
    const { context, connection } = this.host;
    return detachTranslator(context.platform.kernel, connection.link, connection.effective);
  }

  /** Has the two families apply their addresses and the default route. */
  #offer(translation: Translation | undefined): void {
    const { ipv4, ipv6 } = this.#stack;
    const offer = (run: FamilyRun, clat: FamilyRun['clat']): void => {
      if (JSON.stringify(clat) === JSON.stringify(run.clat)) return;
      run.clat = clat;
      run.invalidate();
    };
    if (!translation) {
      ipv4.clatAddress = undefined;
      for (const run of [ipv4, ipv6]) offer(run, undefined);
      return;
    }
    const { address4, address6, router } = translation;
    const { link, effective } = this.host.connection;
    const mtu6 = Math.min(link.mtu, effective.ipv6?.mtu || ipv6.routerInfo?.mtu || Infinity);
    const route = {
      destination: defaultPrefix(4),
      gateway: router,
      metric: ipv4.metric + this.#nativeDefaultMetrics.length,
      attributes: { src: address4, mtu: Math.max(IP6_MIN_MTU, mtu6) - TRANSLATION_OVERHEAD },
    };
    offer(ipv4, { ...NO_IP_CONFIG, addresses: [hostPrefix(address4)], routes: [route] });
    // The kernel answers neighbour solicitations for a deprecated address, but does not choose it as a source.
    offer(ipv6, { ...NO_IP_CONFIG, addresses: [{ ...hostPrefix(address6), preferredUntil: 0 }] });
  }
}
