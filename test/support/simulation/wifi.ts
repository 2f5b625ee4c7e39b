import { loadConfig } from '../../../src/config/load.ts';
import { Core } from '../../../src/engine/core.ts';
import { startEngine } from '../../../src/engine/engine.ts';
import { loadProfiles } from '../../../src/profile/store.ts';
import { readBootHints } from '../../../src/state/boot-hints.ts';
import { INITRD_DIRECTORY } from '../../../src/state/paths.ts';
import { CONTROL_DIRECTORY } from '../../../src/supplicant/paths.ts';
import { linkKeyfile } from '../link-fixtures.ts';
import { SimulatedMachine } from './machine.ts';

export const WLAN_MAC = '02:00:00:00:00:09';
export const RFKILL = '/sys/class/net/wlan0/phy80211/rfkill0';
const SCAN_TIME = 2000;
const RSN_PSK = '30140100000fac040100000fac040100000fac020000';

const CAPABILITIES = {
  key_mgmt: 'NONE IEEE8021X WPA-EAP WPA-PSK OWE SAE',
  group: 'CCMP TKIP',
  group_mgmt: 'AES-128-CMAC',
  modes: 'IBSS AP MESH',
  freq: 'Mode[G] Channels:\n 1 = 2412 MHz\n 6 = 2437 MHz\n 11 = 2462 MHz\n',
};

export interface SimulatedAccessPoint {
  readonly ssid: string;
  /** Without one, it is open. */
  readonly psk?: string;
  readonly hidden?: boolean;
}

const hex = (text: string): string => Buffer.from(text).toString('hex');

/** A machine with the card wlan0 and a scripted wpa_supplicant, which answers as release 2.10 does. */
export class SimulatedLaptop extends SimulatedMachine {
  readonly wlan0 = this.kernel.addCard('wlan0', WLAN_MAC, false).index;
  accessPoints: SimulatedAccessPoint[] = [];
  isInstalled = true;
  /** Every command that a wpa_supplicant has been sent. */
  readonly commands: string[] = [];
  /** The fields of wpa_supplicant's one network. */
  fields: Record<string, string> | undefined;
  joined: SimulatedAccessPoint | undefined;
  refusals = 0;
  pid: number | undefined;
  #lastPid = 100;
  #seen: { accessPoint: SimulatedAccessPoint; hasName: boolean }[] = [];
  #receive: ((payload: Uint8Array) => void) | undefined;
  #exited = () => {};
  #cancelAttempt = () => {};

  constructor() {
    super(1);
    this.kernel.details = ({ name }) => ({
      initialized: true,
      udev: {},
      deviceType: name === 'wlan0' ? 'wlan' : undefined,
    });
    for (const block of ['soft', 'hard']) this.files.put(`${RFKILL}/${block}`, '0\n');
  }

  get addresses(): string[] {
    return this.kernel.addresses(this.wlan0).flatMap(({ address }) => (address.includes(':') ? [] : address));
  }

  /** As `clock.run`, except that no time passes while the engine loads its code for Wi-Fi, which takes real time. */
  async run(duration: number, done = () => false): Promise<void> {
    const { clock } = this;
    const end = clock.now() + duration;
    for (;;) {
      await clock.run(0);
      // Modules arrive in the order in which they were asked for, and one that has arrived may ask for the next.
      for (const module of [
        'device/radios.ts',
        'activation/steps/wifi.ts',
        'activation/steps/wifi.ts',
        'ip/external.ts',
      ]) {
        await import(`../../../src/engine/${module}`);
        await clock.run(0);
      }
      if (done() || clock.now() >= end) return;
      clock.advance(Math.min(clock.nextDeadline, end) - clock.now());
    }
  }

  /** Stores a profile for the network of this name. */
  store(ssid: string, { wifi = {}, ...sections } = {}): void {
    const text = linkKeyfile(ssid, 'wifi', { wifi: { ssid, ...wifi }, ipv4: { method: 'auto' }, ...sections });
    const anyCard = text.replace(/^interface-name=.*\n/m, '');
    this.files.replace(`/etc/NetworkManager/system-connections/${ssid}.nmconnection`, anyCard, 0o600);
  }

  /** Takes an access point off the air. */
  switchOff(ssid: string): void {
    this.accessPoints = this.accessPoints.filter((each) => each.ssid !== ssid);
    if (this.joined?.ssid !== ssid) return;
    this.#disconnect();
    this.#attempt(0);
  }

  killSupplicant(): void {
    this.files.remove(`/proc/${this.pid}/comm`);
    this.#disconnect();
    this.#cancelAttempt();
    [this.pid, this.fields, this.#receive, this.#seen] = [undefined, undefined, undefined, []];
    this.#exited();
  }

  startEngine(mode: 'daemon' | 'true', more = {}) {
    const { clock, files, kernel, network: sockets, random } = this;
    const host = {
      hostname: () => 'localhost',
      setHostname: () => {},
      findProgram: (name) => (this.isInstalled && name === 'wpa_supplicant' ? `/sbin/${name}` : undefined),
      daemons: async () => this.#daemons,
    };
    const options = {
      platform: { clock, files, kernel, sockets, random, host },
      log: (level, _, message) => level === 'debug' || this.said.push(`${level}: ${message}`),
      ...{ mode, stays: true, kernelArguments: [], config: loadConfig(files).config },
      profiles: loadProfiles(files).profiles,
      hints: readBootHints(files, INITRD_DIRECTORY),
      dns: { update: () => {}, settled: async () => {} },
      ...more,
    };
    return mode === 'daemon' ? startEngine(options) : new Core(options, { wait: 'auto', timeout: Infinity });
  }

  readonly #daemons = {
    start: async (path, args, { exited }) => {
      this.pid = ++this.#lastPid;
      this.files.put(`/proc/${this.pid}/comm`, 'wpa_supplicant\n');
      this.files.put(`/proc/${this.pid}/cmdline`, [path, ...args].join('\0'));
      this.#exited = () => exited(undefined, 'SIGKILL');
      await this.kernel.changeLink(this.wlan0, { up: true });
      return this.pid;
    },
    signal: () => this.killSupplicant(),
    onExit: (_, callback) => {
      this.#exited = callback;
      return () => {};
    },
    connect: (path, receive) => {
      if (!this.pid || path !== `${CONTROL_DIRECTORY}/wlan0`) return undefined;
      this.#receive = receive;
      const close = () => {
        if (this.#receive === receive) this.#receive = undefined;
      };
      return { send: (payload) => this.#say(this.#answer(Buffer.from(payload).toString())), close };
    },
  };

  #say(text: string): void {
    this.clock.at(this.clock.now(), () => this.#receive?.(Buffer.from(text)));
  }

  #answer(command: string): string {
    this.commands.push(command);
    const [name, first = '', second, ...rest] = command.split(' ');
    if (name === 'GET_CAPABILITY') return CAPABILITIES[first];
    if (name === 'BSS') return this.#records(Number(/\d+/.exec(first)[0]));
    if (name === 'STATUS') {
      if (!this.joined) return 'wpa_state=INACTIVE\n';
      const label = Buffer.from(this.fields.id_str, 'hex');
      return `bssid=${this.#bssidOf(this.joined)}\nid_str=${label}\nwpa_state=COMPLETED\n`;
    }
    if (name === 'ADD_NETWORK') {
      this.fields = {};
      return '0\n';
    }
    if (name === 'SET_NETWORK') this.fields[second] = rest.join(' ');
    if (name === 'SCAN') this.clock.at(this.clock.now() + SCAN_TIME, () => this.#scan(command));
    if (name === 'SELECT_NETWORK' || name === 'ENABLE_NETWORK') this.#attempt(100);
    if (name === 'DISABLE_NETWORK') this.#cancelAttempt();
    if (name === 'REMOVE_NETWORK') {
      this.#cancelAttempt();
      this.#disconnect();
      this.fields = undefined;
    }
    return 'OK\n';
  }

  #bssidOf = ({ ssid }: SimulatedAccessPoint): string => `02:00:00:00:${hex(ssid[0])}:${hex(ssid.at(-1))}`;

  /** Two at a time, as if no more fitted into a reply. */
  #records(from: number): string {
    const records = this.#seen.map(({ accessPoint, hasName }, id) => {
      const name = hasName ? hex(accessPoint.ssid) : '';
      const elements = `00${(name.length / 2).toString(16).padStart(2, '0')}${name}${accessPoint.psk ? RSN_PSK : ''}`;
      const capabilities = accessPoint.psk ? '0x0011' : '0x0001';
      const end = id === this.#seen.length - 1 ? '####' : '====';
      return `id=${id}\nbssid=${this.#bssidOf(accessPoint)}\nfreq=2412\ncapabilities=${capabilities}\nlevel=-60\nage=0\nie=${elements}\n${end}\n`;
    });
    return records.slice(from, from + 2).join('');
  }

  #scan(probes: string): void {
    this.#seen = this.accessPoints.map((accessPoint) => ({
      accessPoint,
      hasName: !accessPoint.hidden || probes.includes(hex(accessPoint.ssid)),
    }));
    this.#say('<2>CTRL-EVENT-SCAN-RESULTS ');
  }

  #attempt(delay: number): void {
    this.#cancelAttempt = this.clock.at(this.clock.now() + delay, () => {
      const found = this.accessPoints.find(({ ssid }) => hex(ssid) === this.fields.ssid);
      if (!found) this.#scan(this.fields.ssid);
      else if (found.psk && this.fields.psk !== `"${found.psk}"`) {
        this.refusals++;
        // The link has carrier from the association on, which comes before the handshake.
        for (const hasCarrier of [true, false]) this.kernel.setCable(this.wlan0, hasCarrier);
        this.#say(
          `<3>CTRL-EVENT-SSID-TEMP-DISABLED id=0 ssid="${found.ssid}" auth_failures=1 duration=10 reason=WRONG_KEY`,
        );
      } else {
        this.joined = found;
        this.kernel.setCable(this.wlan0, true);
        return this.#say(`<3>CTRL-EVENT-CONNECTED - Connection to ${this.#bssidOf(found)} completed [id=0 id_str=]`);
      }
      this.#attempt(found ? 10_000 : 5000);
    });
  }

  #disconnect(): void {
    if (!this.joined) return;
    this.#say(`<3>CTRL-EVENT-DISCONNECTED bssid=${this.#bssidOf(this.joined)} reason=3`);
    this.joined = undefined;
    this.kernel.setCable(this.wlan0, false);
  }
}
