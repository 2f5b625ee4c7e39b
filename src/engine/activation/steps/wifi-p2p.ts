import { formatDuration, type Instant, seconds } from '../../../base/time.ts';
import { parseMac } from '../../../net/mac.ts';
import { PeerConnection, pairingOf } from '../../../wifi/p2p.ts';
import type { Radio } from '../../../wifi/radio.ts';
import { type Progress, READY, waiting } from '../../progress.ts';
import { earliestAfter } from '../../scheduler.ts';
import type { Step, StepHost } from '../step.ts';

const POLL_INTERVAL = seconds(1);
/** The times to find the peer, for its user to accept (the walk time of WPS), and to get a lost group back. */
const TIMEOUTS = { searching: seconds(30), requested: seconds(120), joined: seconds(15) };

/** Finds a Wi-Fi Direct peer and joins its group. */
export class WifiP2pStep implements Step {
  #connection: PeerConnection | undefined;
  #stage: keyof typeof TIMEOUTS = 'searching';
  #stageSince: Instant;

  constructor(readonly host: StepHost) {
    this.#stageSince = this.host.context.now();
  }

  get mustStay(): boolean {
    return this.#stage === 'joined';
  }

  get progress(): Progress {
    if (this.#connection?.isConnected) return READY;
    const { device, effective } = this.host.connection;
    const ofRadio = device?.radio?.problem;
    if (ofRadio) return { state: 'failed', problem: () => ofRadio, reason: 'supplicant-failed' };
    const peer = `the Wi-Fi Direct peer ${effective['wifi-p2p']?.peer}`;
    if (this.host.context.now() < this.#deadline) return waiting(() => `waits for ${peer}`);
    const after = `after ${formatDuration(TIMEOUTS[this.#stage])}`;
    const problem = {
      searching: `${peer} is not in range ${after}; check the address, and that the peer is discoverable`,
      requested: `${peer} has not accepted the connection ${after}; confirm it there, or check wifi-p2p.wps-pin`,
      joined: `has lost its connection to ${peer}`,
    }[this.#stage];
    const reason = this.#stage === 'joined' ? 'ssid-not-found' : 'supplicant-timeout';
    return { state: 'failed', problem: () => problem, reason, temporary: true };
  }

  async run(): Promise<void> {
    const { connection, context, until, sleepUntil } = this.host;
    const peer = parseMac(connection.effective['wifi-p2p']?.peer ?? '', [6]);
    if (!peer) throw new Error("wifi-p2p.peer is missing; set it to the peer's device address");
    const pairing = pairingOf(connection.effective);
    await until(() => Boolean(connection.device?.radio?.isReady));
    const host = { platform: context.platform, log: context.log, changed: context.wake };
    const group = new PeerConnection(host, connection.device?.radio as Radio, connection.effective);
    this.#connection = group;
    this.host.confirm();
    await group.startSearch();
    while (!(await group.request(peer, pairing))) await sleepUntil(this.host.context.now() + POLL_INTERVAL);
    this.#stage = 'requested';
    this.#stageSince = this.host.context.now();
    await until(() => group.isConnected);
    this.#stage = 'joined';
  }

  tick(now: Instant): Instant {
    return this.#connection?.isConnected ? Infinity : earliestAfter(now, [this.#deadline]);
  }

  async undo(): Promise<void> {
    await this.#connection?.end();
  }

  async leave(): Promise<void> {
    this.#connection?.close();
  }

  get #deadline(): Instant {
    return Math.max(this.#stageSince, this.#connection?.since ?? 0) + TIMEOUTS[this.#stage];
  }
}
