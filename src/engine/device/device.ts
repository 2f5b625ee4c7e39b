import type { Instant } from '../../base/time.ts';
import type { Config } from '../../config/config.ts';
import { type DeviceSettings, deviceSettings, type ManagedVerdict, managedVerdict } from '../../config/devices.ts';
import type { Family } from '../../net/ip.ts';
import type { DeviceFacts, Link, LinkDetails } from '../../net/link.ts';
import type { Mac } from '../../net/mac.ts';
import type { DeviceState as SavedState } from '../../state/device-state.ts';
import type { Activation } from '../activation/activation.ts';
import type { DeviceState, DeviceView, StateReason } from '../api.ts';
import type { InheritedIp } from '../ip/host.ts';
import { deviceTypeOf } from '../links/index.ts';

export function factsOf(link: Link, details: () => LinkDetails, firstMac?: Mac): DeviceFacts {
  return {
    name: link.name,
    type: deviceTypeOf(link, details),
    mac: link.permanentMac ?? firstMac ?? link.mac,
    get details(): LinkDetails {
      return details();
    },
  };
}

/** For a link that is yet to be created. */
export const plannedFacts = (name: string, type: string): DeviceFacts => ({
  name,
  type,
  details: { initialized: true, udev: {} },
});

/** A link, and what the engine remembers about it. */
export class Device implements DeviceView {
  link: Link;
  facts!: DeviceFacts;
  managed!: ManagedVerdict;
  settings!: DeviceSettings;
  state: DeviceState = 'unmanaged';
  reason: StateReason = 'none';
  external = false;
  /** It has had no configuration at some time since its last activation, so whatever it has now is not ours. */
  wasEmptied = false;
  /** Another program has created this virtual link and does not use it yet. It is shown as unmanaged. */
  awaitsItsCreator = false;
  owned: boolean;
  autoconnect = true;
  /** Also one that is provisional. */
  current: Activation | undefined;
  /** Its state file, as an earlier process left it. */
  readonly saved: SavedState;
  /** For the next activation. */
  inherited: Readonly<Record<Family, InheritedIp>> | undefined;
  userManaged: boolean | undefined;
  /** We have activated it, so whatever else is on it does not make it someone else's. */
  claimed = false;
  lastUuid: string | undefined;
  /** Someone else took it down, and only a request brings it up again. */
  heldDown = false;
  /** We brought it up with no profile: to see its carrier, or as a parent. */
  raised = false;
  /** A link of ours stands on it, so it stays up even with no profile. */
  carriesOthers = false;
  /** What it had before we changed it. */
  originalMtu: number | undefined;
  /** The largest MTU that a link on top of it needs. */
  mtuFloor = 0;
  /** When its MTU last changed, whoever changed it. */
  mtuChangedAt: Instant = -Infinity;
  readonly seenAt: Instant;
  readonly #firstMac: Mac | undefined;
  readonly #details: (link: Link) => LinkDetails;

  constructor(link: Link, saved: SavedState, seenAt: Instant, details: (link: Link) => LinkDetails) {
    this.link = link;
    this.saved = saved;
    this.seenAt = seenAt;
    this.owned = saved.owned ?? false;
    this.userManaged = saved.managed;
    this.#firstMac = saved.fakePermanentMac ?? link.mac;
    this.#details = details;
  }

  get activation(): Activation | undefined {
    return this.current?.provisional ? undefined : this.current;
  }

  /** After a change of its name, of what udev knows, or of the configuration. */
  assess(config: Config): void {
    this.facts = factsOf(this.link, () => this.#details(this.link), this.#firstMac);
    this.settings = deviceSettings(config, this.facts);
    const verdict = managedVerdict(config, this.facts, this.userManaged);
    // udev does not rename a link that we named, and its rules against virtual links are not meant for ours.
    const isOurs = this.owned && (verdict.by === 'udev-pending' || verdict.by === 'udev');
    this.managed = isOurs ? { managed: true, by: 'default', reason: 'we created it' } : verdict;
  }
}
