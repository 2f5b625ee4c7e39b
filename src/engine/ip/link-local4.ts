import { type Ip, isLinkLocal } from '../../net/ip.ts';
import { type Ipv4llEvent, type Ipv4llState, ipv4llMachine } from '../../protocol/ipv4ll/index.ts';
import { Client } from './client.ts';
import { probingTime } from './conflicts.ts';
import type { IpHost } from './host.ts';

/** Probing is what makes such an address ours, so it is never switched off. */
const LEAST_PROBING = 200;

const claimedIn = (state: Ipv4llState | undefined): Ip | undefined =>
  state?.phase === 'bound' ? state.address : undefined;

/** Finds and defends an address in 169.254/16. */
export class LinkLocal4 extends Client<Ipv4llState, Ipv4llEvent> {
  /** The address that the socket hears packets about. */
  #heard: Ip | undefined;

  constructor(host: IpHost, changed: () => void) {
    super(host, changed);
    const options = {
      hardwareAddress: host.link.mac ?? '00:00:00:00:00:00',
      duration: Math.max(LEAST_PROBING, probingTime(host)),
      isOwnMac: host.context.isOwnMac,
      previousAddress: host.inherited(4).addresses.find(({ address }) => isLinkLocal(address))?.address,
    };
    this.start(ipv4llMachine(options, this.jitter));
  }

  protected prepare(): void {
    const { context, link } = this.host;
    const { address } = this.state;
    if (address === this.#heard) return;
    this.closeSocket();
    this.socket = context.platform.sockets.arp(link, address, (payload) => this.deliver({ type: 'packet', payload }));
    this.#heard = address;
  }

  protected stepped(before: Ipv4llState | undefined): void {
    if (claimedIn(before) !== claimedIn(this.state)) this.changed();
  }
}
