import { fromHex } from '../base/bytes.ts';
import { type Duration, type Instant, seconds } from '../base/time.ts';
import { readPairs, strengthOf } from './access-point.ts';
import { openP2pControl } from './p2p.ts';
import type { Radio, RadioHost } from './radio.ts';

/** How often the list is read: during a search, and afterwards until wpa_supplicant has forgotten every peer. */
const POLL_INTERVAL = { searching: seconds(1), afterwards: seconds(10) };

export interface Peer {
  readonly id: number;
  /** The device address, as in `wifi-p2p.peer`. */
  readonly address: string;
  readonly name: string;
  readonly manufacturer: string;
  readonly model: string;
  readonly modelNumber: string;
  readonly serial: string;
  /** The subelements of Wi-Fi Display. */
  readonly display: Uint8Array;
  /** From 0 to 100. */
  readonly strength: number;
  readonly seenAt: Instant;
}

let lastId = 0;

type Ask = (command: string) => Promise<string>;

/** The Wi-Fi Direct devices that a card has found. */
export class PeerSearch {
  peers: readonly Peer[] = [];
  #searchesUntil: Instant = 0;
  #cancelPoll = (): void => {};

  constructor(
    private readonly host: RadioHost,
    private readonly radio: Radio,
  ) {}

  /** False where wpa_supplicant refuses. */
  async start(duration: Duration): Promise<boolean> {
    if (!(await this.#converse((ask) => ask(`P2P_FIND ${duration / 1000}`))).startsWith('OK')) return false;
    this.#searchesUntil = this.host.platform.clock.now() + duration;
    this.#pollLater();
    return true;
  }

  async stop(): Promise<void> {
    this.#searchesUntil = 0;
    await this.#converse((ask) => ask('P2P_STOP_FIND'));
  }

  /** A connection would outlive a wpa_supplicant that is replaced, so each exchange has a new one. */
  async #converse<T>(exchange: (ask: Ask) => Promise<T>): Promise<T> {
    const { supplicant } = this.radio;
    const control = await openP2pControl(this.host, this.radio);
    return exchange((command) => (control ?? supplicant).request(command)).finally(() => control?.close());
  }

  #pollLater(): void {
    const { clock } = this.host.platform;
    const isSearching = clock.now() < this.#searchesUntil;
    this.#cancelPoll();
    if (!isSearching && this.peers.length === 0) return;
    this.#cancelPoll = clock.at(clock.now() + POLL_INTERVAL[isSearching ? 'searching' : 'afterwards'], async () => {
      // A wpa_supplicant that has ended knows no peers.
      this.peers = await this.#converse((ask) => this.#list(ask)).catch(() => []);
      this.host.changed();
      this.#pollLater();
    });
  }

  async #list(ask: Ask): Promise<Peer[]> {
    const found: Peer[] = [];
    for (let which = 'FIRST'; ; ) {
      const reply = await ask(`P2P_PEER ${which}`);
      const [address] = /^([\da-f]{2}:){5}[\da-f]{2}/.exec(reply) ?? [];
      if (!address) return found;
      which = `NEXT-${address}`;
      const values = readPairs(reply);
      // Such a device is searching too, and has not said that it can be connected to.
      if (values.flags?.includes('PROBE_REQ_ONLY')) continue;
      found.push({
        id: this.peers.find((known) => known.address === address)?.id ?? ++lastId,
        address,
        name: values.device_name ?? '',
        manufacturer: values.manufacturer ?? '',
        model: values.model_name ?? '',
        modelNumber: values.model_number ?? '',
        serial: values.serial_number ?? '',
        display: fromHex(values.wfd_subelems ?? '') ?? new Uint8Array(),
        strength: strengthOf(Number(values.level)),
        seenAt: this.host.platform.clock.now() - seconds(Number(values.age) || 0),
      });
    }
  }
}
