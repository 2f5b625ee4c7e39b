import { hasCode, messageOf } from '../../../base/errors.ts';
import type { Instant } from '../../../base/time.ts';
import { setEndpoints } from '../../../mptcp/endpoints.ts';
import { familyOf, type Ip, isLinkLocal, isLoopback, isUniqueLocal } from '../../../net/ip.ts';
import { MAIN_TABLE, tableOf } from '../../../net/ip-config.ts';
import { isDefaultRoute } from '../../ip/desired.ts';
import { Sysctls } from '../../ip/sysctl.ts';
import type { Step, StepHost } from '../step.ts';

const WITHOUT_SYSCTL = 0x4;
const WITHOUT_DEFAULT_ROUTE = 0x8;
const LAMINAR = { ofProfile: 0x100, ofKernel: 0x20 };
const RP_FILTER = 'ipv4/conf/*/rp_filter';

/** Keeps the link's addresses registered as MPTCP endpoints, by `connection.mptcp-flags`. */
export class MptcpStep implements Step {
  readonly #sysctls: Sysctls;
  /** The flags and addresses that were last sent to the kernel. */
  #registered: string | undefined;
  #isOn = false;
  #work: Promise<void> = Promise.resolve();
  #pending = 0;

  constructor(readonly host: StepHost) {
    this.#sysctls = new Sysctls(host.context, () => host.connection.link.name);
  }

  get isBusy(): boolean {
    return this.#pending > 0;
  }

  run(): Promise<void> {
    const enabled = this.host.context.platform.files.readText('/proc/sys/net/mptcp/enabled')?.trim() === '1';
    this.#isOn = enabled || (this.#flags & WITHOUT_SYSCTL) !== 0;
    return this.#follow();
  }

  reapply(): Promise<void> {
    return this.run();
  }

  tick(): Instant {
    if (this.#isOn && !this.host.connection.ending) void this.#follow();
    return Infinity;
  }

  async undo(): Promise<void> {
    this.#isOn = false;
    await this.#follow();
  }

  leave(): Promise<void> {
    return this.#work;
  }

  get #flags(): number {
    return this.host.connection.effective.connection['mptcp-flags'] ?? 0;
  }

  #addresses(): Ip[] {
    const { stack, link } = this.host.connection;
    const present = this.host.context.platform.kernel.addresses(link.index);
    const usable = new Set(present.filter(({ state }) => state === 'usable').map(({ address }) => address));
    return (stack && this.#isOn ? stack.families : []).flatMap((run) => {
      const { addresses, routes } = run.desired;
      const hasDefault = routes.some((route) => isDefaultRoute(route) && tableOf(route) === MAIN_TABLE);
      return (hasDefault || this.#flags & WITHOUT_DEFAULT_ROUTE ? addresses : [])
        .filter(({ origin }) => origin !== 'clat')
        .map(({ address }) => address)
        .filter((address) => !isLinkLocal(address) && !isLoopback(address) && !isUniqueLocal(address))
        .filter((address) => usable.has(address));
    });
  }

  /** A link works without its endpoints, so a refusal is only a warning. */
  #follow(): Promise<void> {
    const { context, connection } = this.host;
    // The kernel's signal, subflow, backup and fullmesh are the profile's, four bits lower.
    const flags = ((this.#flags >> 4) & 0xf) | (this.#flags & LAMINAR.ofProfile ? LAMINAR.ofKernel : 0);
    const addresses = this.#addresses();
    const wanted = addresses.length > 0 ? `${flags} ${addresses}` : undefined;
    if (wanted === this.#registered) return this.#work;
    this.#registered = wanted;
    // Strict reverse-path filtering would drop the subflows that arrive on a second link.
    if (!addresses.some((address) => familyOf(address) === 4)) this.#sysctls.restore();
    else if (this.#isStrict) this.#sysctls.borrow(RP_FILTER, 2);
    this.#pending++;
    this.#work = this.#work
      .then(() => setEndpoints(context.platform.kernel, connection.link.index, addresses, flags))
      .catch((error) => {
        const fix = hasCode(error, 'ENOENT') ? 'use a kernel with CONFIG_MPTCP' : 'check connection.mptcp-flags';
        context.log('warning', 'DEVICE', `${connection.name}: ${messageOf(error)}; ${fix}`);
      })
      .then(() => {
        this.#pending--;
        context.wake();
      });
    return this.#work;
  }

  /** The kernel goes by the higher of the link's value and that of `all`. */
  get #isStrict(): boolean {
    return Math.max(Number(this.#sysctls.get(RP_FILTER)), Number(this.#sysctls.get(RP_FILTER, 'all'))) === 1;
  }
}
