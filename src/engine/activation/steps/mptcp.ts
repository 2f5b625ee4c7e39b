import { hasCode, messageOf } from '../../../base/errors.ts';
import type { Instant } from '../../../base/time.ts';
import {
  type Attribute,
  attributeValue,
  decodeAttributes,
  nested,
  u8,
  u16,
  u32,
  unsignedOf,
} from '../../../net/attributes.ts';
import { familyOf, type Ip, ipFromBytes, ipToBytes, isLinkLocal, isLoopback } from '../../../net/ip.ts';
import { MAIN_TABLE, tableOf } from '../../../net/ip-config.ts';
import { familyNumber } from '../../../net/netlink.ts';
import { isDefaultRoute } from '../../ip/desired.ts';
import { Sysctls } from '../../ip/sysctl.ts';
import type { Step, StepHost } from '../step.ts';

const COMMAND = { add: 1, delete: 2, list: 3 };
const MPTCP_PM_ATTR_ADDR = 1;
const FIELD = { family: 1, id: 2, 4: 3, 6: 4, flags: 6, link: 7 };
const WITHOUT_SYSCTL = 0x4;
const WITHOUT_DEFAULT_ROUTE = 0x8;
const LAMINAR = { ofProfile: 0x100, ofKernel: 0x20 };
const RP_FILTER = 'ipv4/conf/*/rp_filter';

const isUniqueLocal = (address: Ip): boolean => /^f[cd][\da-f]{2}:/.test(address);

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
      .then(() => this.#register(addresses, flags))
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

  /** An endpoint that is as it should be stays, since removing one closes its subflows. */
  async #register(addresses: readonly Ip[], flags: number): Promise<void> {
    const { index } = this.host.connection.link;
    const missing = new Set(addresses);
    for (const reply of await this.#request('list MPTCP endpoints', COMMAND.list)) {
      const fields = decodeAttributes(attributeValue(reply, MPTCP_PM_ATTR_ADDR) ?? new Uint8Array());
      const numberAt = (type: number): number => unsignedOf(attributeValue(fields, type) ?? new Uint8Array());
      const bytes = attributeValue(fields, FIELD[4]) ?? attributeValue(fields, FIELD[6]);
      const address = bytes && ipFromBytes(bytes);
      if (!address || numberAt(FIELD.link) !== index) continue;
      if (numberAt(FIELD.flags) === flags && missing.delete(address)) continue;
      await this.#request(`remove the MPTCP endpoint ${address}`, COMMAND.delete, [u8(FIELD.id, numberAt(FIELD.id))]);
    }
    for (const address of missing) {
      const family = familyOf(address);
      await this.#request(`add the MPTCP endpoint ${address}`, COMMAND.add, [
        u16(FIELD.family, familyNumber(family)),
        { type: FIELD[family], value: ipToBytes(address) },
        u32(FIELD.flags, flags),
        u32(FIELD.link, index),
      ]);
    }
  }

  #request(action: string, command: number, fields?: Attribute[]): Promise<Attribute[][]> {
    const attributes = fields ? [nested(MPTCP_PM_ATTR_ADDR, fields)] : [];
    const request = { family: 'mptcp_pm', version: 1, command, attributes, dump: !fields };
    return this.host.context.platform.kernel.genericRequest(action, request);
  }
}
