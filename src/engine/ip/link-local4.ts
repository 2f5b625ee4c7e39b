import { isLinkLocal } from '../../net/ip.ts';
import type { IpConfig } from '../../net/ip-config.ts';
import type { DatagramSocket } from '../../platform-api.ts';
import { type Ipv4llEvent, type Ipv4llState, ipv4llIpConfig, ipv4llMachine } from '../../protocol/ipv4ll/index.ts';
import { probingTime } from './conflicts.ts';
import { Driver } from './driver.ts';
import type { IpHost } from './host.ts';

/** Probing is what makes such an address ours, so it is never switched off. */
const LEAST_PROBING = 200;

/** Finds and defends an address in 169.254/16. */
export class LinkLocal4 {
  readonly #driver: Driver<Ipv4llState, Ipv4llEvent, Uint8Array>;
  #socket: DatagramSocket | undefined;

  constructor(host: IpHost, changed: () => void) {
    const { context, link } = host;
    const { clock, random, sockets } = context.platform;
    const options = {
      hardwareAddress: link.mac ?? '00:00:00:00:00:00',
      duration: Math.max(LEAST_PROBING, probingTime(host)),
      isOwnMac: context.isOwnMac,
      previousAddress: host.inherited(4).addresses.find(({ address }) => isLinkLocal(address))?.address,
    };
    let [heard, claimed] = ['', ''];
    const machine = ipv4llMachine(options, () => random.fraction());
    this.#driver = new Driver(clock, machine, {
      prepare: ({ address }) => {
        if (address === heard) return;
        this.#socket?.close();
        this.#socket = undefined;
        this.#socket = sockets.arp(host.link, address, (payload) => this.#driver.deliver({ type: 'packet', payload }));
        heard = address;
      },
      send: (packet) => this.#socket?.send(packet),
      stepped: ({ phase, address }) => {
        const before = claimed;
        claimed = phase === 'bound' ? address : '';
        if (claimed !== before) changed();
      },
    });
    this.#driver.start();
  }

  get config(): IpConfig {
    return ipv4llIpConfig(this.#driver.state);
  }

  get isProbing(): boolean {
    return this.#driver.state.phase === 'probing';
  }

  get conflicts(): number {
    return this.#driver.state.conflicts;
  }

  close(): void {
    this.#driver.stop();
    this.#socket?.close();
  }
}
