import { messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { type Instant, seconds } from '../base/time.ts';
import type { Link } from '../net/link.ts';
import type { Platform } from '../platform-api.ts';
import type { Profile } from '../profile/profile.ts';
import { Supplicant } from '../supplicant/supplicant.ts';
import { type AccessPoint, newAccessPointId, ownAccessPoint, readPairs } from './access-point.ts';
import { type Capabilities, NO_CAPABILITIES, readCapabilities } from './capabilities.ts';
import { isInRange } from './matching.ts';
import { type Block, blockOf, explainBlock } from './rfkill.ts';
import { Scanner } from './scanner.ts';

/** How often rfkill, or a wpa_supplicant that could not be started, is looked at again. */
const BLOCK_POLL_INTERVAL = seconds(2);
const START_RETRY_INTERVAL = seconds(10);
/** The longest pauses between scans: while a profile waits for its network, and while none does. */
const SEARCHING_PAUSE = seconds(20);
const IDLE_PAUSE = seconds(120);

export interface RadioHost {
  readonly platform: Platform;
  readonly log: Log;
  /** Anything that a radio shows may be different. */
  changed(): void;
}

/** What the engine wants of a card at present. */
export interface RadioDemand {
  readonly link: Link;
  /** The switch of `nmcli radio wifi`. */
  readonly isEnabled: boolean;
  /** A profile waits for its network. */
  readonly isSearching: boolean;
  /** False while a runner's verdict is still to come, which names the problem itself. */
  readonly logsProblems: boolean;
  readonly randomizesScans: boolean;
  /** The SSIDs of the hidden networks that it has profiles for. */
  hiddenSsids(): readonly string[];
}

/** The activation that has given wpa_supplicant a network. */
export interface RadioUser {
  readonly profile: Profile;
  readonly isConnected: boolean;
  hear(event: string): void;
  /** wpa_supplicant has been started anew, and has no network. */
  restarted(): void;
}

/** One Wi-Fi card with its wpa_supplicant, which scans while no profile is active. */
export class Radio {
  readonly scanner: Scanner;
  capabilities: Capabilities = NO_CAPABILITIES;
  block: Block | undefined;
  user: RadioUser | undefined;
  /** wpa_supplicant's `STATUS` as of the last change of association. */
  status: Readonly<Record<string, string | undefined>> = {};
  /** In kbit/s. */
  bitrate = 0;
  /** Its address as a Wi-Fi Direct device, if it can be one. */
  p2pAddress: string | undefined;
  readonly #host: RadioHost;
  readonly #ownId = newAccessPointId();
  #demand: RadioDemand;
  #supplicant: Supplicant | undefined;
  #isReady = false;
  #failure: string | undefined;
  #startNotBefore: Instant = 0;
  /** Starts and stops happen one after the other. */
  #transition: Promise<unknown>;

  constructor(host: RadioHost, demand: RadioDemand, after: Promise<unknown>) {
    this.#host = host;
    this.#demand = demand;
    this.#transition = after;
    this.scanner = new Scanner(host.platform.clock, (command) => this.supplicant.request(command), host.changed);
  }

  get link(): Link {
    return this.#demand.link;
  }

  get isReady(): boolean {
    return this.#isReady;
  }

  /** Somebody has switched it off. */
  get isOff(): boolean {
    return !this.#demand.isEnabled || this.block !== undefined;
  }

  /** Why the card cannot be used. It follows the card's name. Undefined also while wpa_supplicant is starting. */
  get problem(): string | undefined {
    if (!this.#demand.isEnabled) return "Wi-Fi is switched off; run 'nmcli radio wifi on'";
    return this.block ? explainBlock(this.block) : this.#failure;
  }

  get supplicant(): Supplicant {
    if (!this.#supplicant) throw new Error(this.problem ?? 'wpa_supplicant is not running');
    return this.#supplicant;
  }

  get accessPoints(): readonly AccessPoint[] {
    return this.#isReady ? this.scanner.accessPoints : [];
  }

  /** The one that the card has joined, or the network that it has started. */
  get currentAccessPoint(): AccessPoint | undefined {
    const { user, status } = this;
    if (!user?.isConnected || status.wpa_state === undefined) return undefined;
    const found = this.accessPoints.find(({ bssid }) => bssid === status.bssid);
    return found ?? ownAccessPoint(this.#ownId, user.profile, this.link.mac ?? '', status);
  }

  /** False once a scan has shown that the profile's network is not there. */
  mayReach(profile: Profile): boolean {
    // A scan does not show a Wi-Fi Direct peer.
    return !profile.wifi || this.scanner.count === 0 || isInRange(profile, this.accessPoints);
  }

  tick(now: Instant, demand: RadioDemand): Instant {
    const { link, isEnabled, isSearching, hiddenSsids } = demand;
    const isRenamed = link.name !== this.link.name;
    const problem = this.problem;
    if (link.up && !this.link.up) this.scanner.hasten();
    this.#demand = demand;
    // rfkill takes the link down, so one that is up needs no look.
    this.block = link.up ? undefined : blockOf(this.#host.platform.files, link.name);
    if (this.problem !== problem) this.#host.changed();
    if (this.#supplicant && (!isEnabled || this.block || isRenamed)) void this.stop();
    if (!isEnabled) return Infinity;
    if (this.block) return now + BLOCK_POLL_INTERVAL;
    if (!this.#supplicant && now < this.#startNotBefore) return this.#startNotBefore;
    if (!this.#supplicant) this.#start();
    if (!this.#isReady) return Infinity;
    // With a network, wpa_supplicant scans by itself when it has to.
    const hasNetwork = this.user !== undefined;
    return this.scanner.tick(now, hasNetwork ? Infinity : isSearching ? SEARCHING_PAUSE : IDLE_PAUSE, hiddenSsids);
  }

  /** The user has taken its network away. */
  release(): void {
    this.user = undefined;
    this.status = {};
    this.scanner.hasten();
  }

  async #refreshStatus(): Promise<void> {
    const { supplicant } = this;
    this.status = readPairs(await supplicant.request('STATUS'));
    this.p2pAddress = this.status.p2p_device_address;
    this.bitrate = 1000 * Number(readPairs(await supplicant.request('SIGNAL_POLL')).LINKSPEED ?? 0);
    this.#host.changed();
  }

  stop(): Promise<unknown> {
    const supplicant = this.#supplicant;
    this.#supplicant = undefined;
    this.#isReady = false;
    this.status = {};
    this.user?.hear('CTRL-EVENT-DISCONNECTED');
    this.#transition = this.#transition.then(() => supplicant?.stop()).catch((error: unknown) => this.#warn(error));
    this.#host.changed();
    return this.#transition;
  }

  /** The process exits. A connection ends with its wpa_supplicant, so that one stays for the next process to adopt. */
  async leave(): Promise<void> {
    await this.#transition;
    const isInUse = this.user ? this.user.isConnected : this.status.wpa_state === 'COMPLETED';
    if (isInUse) this.#supplicant?.leave();
    else await this.stop();
  }

  #warn(error: unknown): void {
    this.#host.log('warning', 'WIFI', `${this.link.name}: ${messageOf(error)}`);
  }

  #start(): void {
    const { platform, log } = this.#host;
    const supplicant: Supplicant = new Supplicant(
      platform,
      log,
      { link: this.link, driver: 'nl80211' },
      {
        event: (line) => this.#hear(line),
        restarted: () => void this.#prepare(supplicant).catch((error: unknown) => this.#fail(supplicant, error)),
        lost: (text) => {
          this.#failure = text;
          this.#isReady = false;
          this.user?.hear('CTRL-EVENT-DISCONNECTED');
          this.#host.changed();
        },
      },
    );
    this.#supplicant = supplicant;
    this.#transition = this.#transition
      .then(() => supplicant.start())
      .then(() => this.#prepare(supplicant))
      .catch((error: unknown) => this.#fail(supplicant, error));
  }

  #fail(supplicant: Supplicant, error: unknown): void {
    if (supplicant !== this.#supplicant) return;
    const failure = messageOf(error);
    if (failure !== this.#failure && this.#demand.logsProblems)
      this.#host.log('info', 'WIFI', `${this.link.name}: is unavailable: ${failure}`);
    this.#failure = failure;
    this.#startNotBefore = this.#host.platform.clock.now() + START_RETRY_INTERVAL;
    void this.stop();
  }

  async #prepare(supplicant: Supplicant): Promise<void> {
    if (supplicant !== this.#supplicant) return;
    this.capabilities = await readCapabilities((command) => supplicant.request(command));
    // An older wpa_supplicant or a simple driver refuses these two, and works without them.
    // Both ways to derive SAE's password element are allowed, as the 6 GHz band has only hash-to-element.
    await supplicant.request('SET sae_pwe 2');
    await supplicant.request(`MAC_RAND_SCAN scan enable=${Number(this.#demand.randomizesScans)}`);
    await this.#refreshStatus();
    await this.scanner.refresh();
    if (supplicant !== this.#supplicant) return;
    this.#failure = undefined;
    this.#isReady = true;
    this.scanner.hasten();
    this.user?.restarted();
  }

  #hear(event: string): void {
    this.scanner.hear(event);
    this.user?.hear(event);
    if (event.startsWith('CTRL-EVENT-DISCONNECTED')) this.status = {};
    const mayHaveMoved = /^CTRL-EVENT-(CONNECTED|SCAN-RESULTS|SIGNAL-CHANGE)/.test(event) && this.user?.isConnected;
    // A failure means that wpa_supplicant has died, which its driver reports.
    if (mayHaveMoved) this.#refreshStatus().catch(() => {});
  }
}
