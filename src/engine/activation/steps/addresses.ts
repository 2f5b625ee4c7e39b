import { messageOf } from '../../../base/errors.ts';
import { type Cancel, type Instant, seconds } from '../../../base/time.ts';
import { FAMILIES } from '../../../net/ip.ts';
import { SHARING_DIRECTORY } from '../../../state/paths.ts';
import type { Ending } from '../../device/device.ts';
import { methodOf, usesClat } from '../../profiles/predicates.ts';
import type { Step, StepHost } from '../step.ts';

/** A link that has no address after this long listens for LLDP, so that a failure can name its switch port. */
const LLDP_DELAY = seconds(1.5);

/** Starts DHCP, SLAAC and the static addresses, and waits until the profile has what it requires of them. */
export class AddressesStep implements Step {
  #listenAt: Instant = Infinity;
  #isWaiting = true;
  #stopListening: Cancel | undefined;

  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    const { context, ip, until, isBusy } = this.host;
    const isReady = (): boolean => ip.progress.state === 'ready' && !isBusy();
    ip.stack?.start();
    this.#listenAt = context.platform.clock.now() + LLDP_DELAY;
    try {
      await this.#endEarlierSharing();
      await until(isReady);
    } finally {
      this.#isWaiting = false;
      this.#stopListening?.();
    }
    ip.switchPort = undefined;
    await this.#endEarlierClat();
    // An address that was added by hand may be the only way to this machine, so it goes only once the profile works.
    if (ip.external.length > 0 && (await ip.stack?.removeExternal(ip.external))) await until(isReady);
  }

  tick(now: Instant): Instant {
    if (!this.#isWaiting) return Infinity;
    if (now < this.#listenAt) return this.#listenAt;
    this.#listenAt = Infinity;
    this.#listen().catch((error: unknown) => this.host.context.log('debug', 'DEVICE', messageOf(error)));
    return Infinity;
  }

  undo(ending: Ending): Promise<void> {
    return this.host.ip.takeDown(ending);
  }

  async #listen(): Promise<void> {
    const sockets = await this.host.context.platform.sockets.services();
    const { findSwitchPort } = await import('./lldp/switch-port.ts');
    if (this.#isWaiting) this.#stopListening = findSwitchPort(this.host, sockets);
  }

  /** An earlier activation may have left its translator for this one, whose profile has no use for it. */
  async #endEarlierClat(): Promise<void> {
    const { context, connection, ip } = this.host;
    const { addresses, carriesRoot } = ip.inherited(4);
    if (carriesRoot || !addresses.some(({ origin }) => origin === 'clat') || usesClat(connection.effective)) return;
    const { detachTranslator } = await import('../../../clat/filters.ts');
    await detachTranslator(context.platform.kernel, connection.link, connection.effective);
  }

  /** An earlier process may have shared the link under another profile, and its DHCP server would still answer. */
  async #endEarlierSharing(): Promise<void> {
    const { context, connection, ip } = this.host;
    const { name, effective } = connection;
    for (const family of FAMILIES) {
      if (ip.inherited(family).addresses.length === 0 || methodOf(effective, family) === 'shared') continue;
      if (!context.platform.files.stat(`${SHARING_DIRECTORY}/${name}.shared${family}`)) continue;
      const { stopSharing } = await import('../../../sharing/leftovers.ts');
      const warn = (error: unknown): void => context.log('warning', 'DEVICE', messageOf(error));
      await stopSharing(context.platform, family, name).catch(warn);
    }
  }
}
