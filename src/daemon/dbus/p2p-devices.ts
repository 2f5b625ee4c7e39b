import type { ActivationView, DeviceState, DeviceView, StateReason } from '../../engine/api.ts';
import type { Link } from '../../net/link.ts';
import { P2P_DEVICE_PREFIX } from '../../profile/match.ts';
import { PeerSearch } from '../../wifi/peers.ts';
import type { Radio, RadioHost } from '../../wifi/radio.ts';

/** Clients look for Wi-Fi Direct on a device of its own. The engine has only the card, of which this is a view. */
export class P2pDevice implements DeviceView {
  readonly external = false;
  readonly owned = false;
  readonly radio = undefined;
  readonly search: PeerSearch;

  constructor(
    host: RadioHost,
    readonly card: DeviceView,
    private readonly cardRadio: Radio,
  ) {
    this.search = new PeerSearch(host, cardRadio);
  }

  /** It has the card's index, by which the engine finds the card. */
  get link(): Link {
    const { link } = this.card;
    return { ...link, name: P2P_DEVICE_PREFIX + link.name, mac: this.cardRadio.p2pAddress };
  }

  get facts(): DeviceView['facts'] {
    return { ...this.card.facts, type: 'wifi-p2p' };
  }

  get managed(): DeviceView['managed'] {
    return this.card.managed;
  }

  get autoconnect(): boolean {
    return this.card.autoconnect;
  }

  get activation(): ActivationView | undefined {
    const { activation } = this.card;
    return activation?.profile.connection.type === 'wifi-p2p' ? activation : undefined;
  }

  get state(): DeviceState {
    return this.#followsCard ? this.card.state : this.cardRadio.isReady ? 'disconnected' : 'unavailable';
  }

  get reason(): StateReason {
    return this.#followsCard ? this.card.reason : 'none';
  }

  get #followsCard(): boolean {
    return this.activation === this.card.activation;
  }
}

export const cardOf = (device: DeviceView): DeviceView => (device instanceof P2pDevice ? device.card : device);
