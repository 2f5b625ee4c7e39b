import { type Clock, type Duration, type Instant, seconds } from '../base/time.ts';
import { type AccessPoint, BSS_FIELDS, newAccessPointId, readAccessPoints } from './access-point.ts';

const FIRST_INTERVAL = seconds(1);
/** A scan that has brought no results by then is taken to be lost, as when the link went down in the middle of it. */
const SCAN_TIMEOUT = seconds(20);
/** Most cards probe for four names at once, and one of those is the wildcard. */
const MAX_PROBES = 3;

/** Keeps the list of the access points that one card sees. */
export class Scanner {
  accessPoints: readonly AccessPoint[] = [];
  /** When the last scan ended. */
  lastScan: Instant | undefined;
  /** How many scans have ended, whoever asked for them. */
  count = 0;
  #interval: Duration = FIRST_INTERVAL;
  #notBefore: Instant = 0;
  #runningUntil: Instant = 0;
  /** A client has asked for a scan, with probes for these SSIDs. */
  #requested: readonly string[] | undefined;
  #probesSent = 0;

  /** `ask` gives wpa_supplicant's reply to a command. */
  constructor(
    private readonly clock: Clock,
    private readonly ask: (command: string) => Promise<string>,
    private readonly changed: () => void,
  ) {}

  /** Scans as soon as the card can, even while it is connected. */
  request(ssids: readonly string[] = []): void {
    this.#requested = [...ssids, ...(this.#requested ?? [])];
    this.hasten();
  }

  /** Goes back to frequent scans. */
  hasten(): void {
    this.#interval = FIRST_INTERVAL;
    this.#notBefore = 0;
    this.changed();
  }

  /**
   * Starts a scan if one is due, and returns when the next is. The pauses double up to `longestPause`. With
   * `Infinity`, only requests start a scan. `hidden` are the SSIDs to probe for.
   */
  tick(now: Instant, longestPause: Duration, hidden: () => readonly string[]): Instant {
    if (!this.#requested && longestPause === Infinity) return Infinity;
    const due = Math.max(this.#notBefore, this.#runningUntil);
    if (now < due) return due;
    this.#interval = Math.min(this.#interval, longestPause);
    this.#runningUntil = now + SCAN_TIMEOUT;
    void this.#start(hidden());
    return this.#runningUntil;
  }

  hear(event: string): void {
    if (event.startsWith('CTRL-EVENT-SCAN-RESULTS')) void this.#finish();
    else if (event.startsWith('CTRL-EVENT-SCAN-FAILED')) this.#backOff();
  }

  /** Fetches what wpa_supplicant knows now. A reply holds only so many records, so this asks until none is left. */
  async refresh(): Promise<void> {
    const all: AccessPoint[] = [];
    for (let isComplete = false; !isComplete; ) {
      const reply = await this.ask(`BSS RANGE=${(all.at(-1)?.id ?? -1) + 1}- MASK=${BSS_FIELDS}`);
      const more = readAccessPoints(reply, this.clock.now()).filter(({ id }) => id > (all.at(-1)?.id ?? -1));
      all.push(...more);
      isComplete = more.length === 0 || /^####$/m.test(reply);
    }
    // A hidden network that has answered a probe is listed both with its name and without.
    const named = new Set(all.flatMap(({ ssid, bssid }) => (ssid === '' ? [] : bssid)));
    // wpa_supplicant's own ids start again with each process, and are the same for two cards.
    const ids = new Map(this.accessPoints.map(({ id, ssid, bssid }) => [bssid + ssid, id]));
    this.accessPoints = all
      .filter(({ ssid, bssid }) => ssid !== '' || !named.has(bssid))
      .map((found) => ({ ...found, id: ids.get(found.bssid + found.ssid) ?? newAccessPointId() }));
  }

  async #start(hidden: readonly string[]): Promise<void> {
    const requested = this.#requested;
    this.#requested = undefined;
    const first = this.#probesSent % (hidden.length || 1);
    const probes = [...new Set([...(requested ?? []), ...hidden.slice(first), ...hidden])].slice(0, MAX_PROBES);
    this.#probesSent += MAX_PROBES;
    // The empty name is the wildcard. `only_new` makes the kernel drop the results of earlier scans.
    // Without `TYPE=ONLY`, the results would make wpa_supplicant start a mesh a second time, which breaks it.
    const names = probes.length > 0 ? ['', ...probes].map((ssid) => ` ssid ${ssid}`).join('') : '';
    const reply = await this.ask(`SCAN TYPE=ONLY only_new=1${names}`).catch(() => 'FAIL');
    if (reply.startsWith('OK')) return;
    if (!reply.startsWith('FAIL-BUSY')) return this.#backOff();
    // The card is busy with a log-in or with a scan of wpa_supplicant's own.
    this.#requested ??= requested;
    this.#pause(FIRST_INTERVAL);
  }

  async #finish(): Promise<void> {
    try {
      await this.refresh();
    } catch {
      // wpa_supplicant has died, which its driver reports.
      return this.#pause(FIRST_INTERVAL);
    }
    this.lastScan = this.clock.now();
    this.count++;
    this.#backOff();
  }

  #backOff(): void {
    this.#pause(this.#requested ? 0 : this.#interval);
    this.#interval *= 2;
  }

  #pause(duration: Duration): void {
    this.#runningUntil = 0;
    this.#notBefore = this.clock.now() + duration;
    this.changed();
  }
}
