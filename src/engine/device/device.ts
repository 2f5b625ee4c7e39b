import type { Duration, Instant } from '../../base/time.ts';
import type { Config } from '../../config/config.ts';
import { type DeviceSettings, deviceSettings, type ManagedVerdict, managedVerdict } from '../../config/devices.ts';
import type { Family } from '../../net/ip.ts';
import type { DeviceFacts, Link, LinkDetails } from '../../net/link.ts';
import type { Mac } from '../../net/mac.ts';
import type { Profile } from '../../profile/profile.ts';
import type { LldpNeighbor } from '../../protocol/lldp/frame.ts';
import type { DeviceState as SavedState } from '../../state/device-state.ts';
import type { Radio } from '../../wifi/radio.ts';
import type { ActivationView, DeviceState, DeviceView, StateReason } from '../api.ts';
import type { InheritedIp } from '../ip/host.ts';
import type { IpStack } from '../ip/stack.ts';
import { deviceTypeOf } from '../links/index.ts';
import type { Progress } from '../progress.ts';
import { isClaimed, type LinkUse, nextOwnership, type Ownership } from './ownership.ts';

function factsOf(link: Link, details: () => LinkDetails, firstMac?: Mac): DeviceFacts {
  return {
    name: link.name,
    type: deviceTypeOf(link, details),
    mac: link.permanentMac ?? firstMac ?? link.mac,
    get details(): LinkDetails {
      return details();
    },
  };
}

/** What can be known of a link that is yet to be created. */
export const plannedFacts = (name: string, type: string): DeviceFacts => ({
  name,
  type: type === 'pppoe' ? 'ppp' : type,
  details: { initialized: true, udev: {} },
});

/** The stage that an activation is in, as reports show it. Each stage has one or more steps. */
export type Phase = 'link' | 'carrier' | 'ip' | 'pre-up' | 'activated';

/** Why and how an activation is to end. */
export interface Ending {
  readonly reason: StateReason;
  readonly problem?: string;
  /** What stays in place for the next profile, which then keeps whatever it has in common with this one. */
  readonly keep?: 'addresses' | 'link-and-addresses';
  readonly deleteLink?: boolean;
}

/** An activation as the rest of the engine may read it. The properties are live. */
export interface ActiveConnection extends ActivationView {
  readonly uuid: string;
  readonly name: string;
  readonly device: Device | undefined;
  readonly ipDevice?: Device;
  /** The link that gets the addresses. Reading this throws until a virtual link has been created. */
  readonly link: Link;
  readonly controller: ActiveConnection | undefined;
  /** The profile, with the defaults of NetworkManager.conf filled in. */
  readonly effective: Profile;
  /** A user or program asked for this activation. */
  readonly manual: boolean;
  /** It is automatic and has not had carrier yet, so D-Bus does not show it and a better profile may replace it. */
  readonly provisional: boolean;
  readonly phase: Phase;
  /** It waits for somebody to supply a secret. */
  readonly needsSecrets: boolean;
  readonly awaitsSecondaries: boolean;
  readonly timings: readonly { readonly step: Phase; readonly took: Duration }[];
  readonly ending: Ending | undefined;
  /** Its link exists, is set up and is attached to its controller. */
  readonly hasLink: boolean;
  /** It is not ending, and no step has thrown an error. */
  readonly isUnderWay: boolean;
  /** Since when its frames have not reached the wire, and whether they ever did. */
  readonly carrier: { readonly blockedSince: Instant | undefined; readonly hasWorked: boolean };
  readonly carrierTimeout: Duration;
  /** The root file system is on the network, and this link was up in time to carry it. */
  readonly mayCarryRoot: boolean;
  readonly stack: IpStack | undefined;
  readonly progress: Progress;
  /** The same as `progress`, except that a port or another link with no addresses is ready without carrier. */
  readonly requiredProgress: Progress;
  /** A failure that counts against the profile. Missing carrier and a missing parent or controller do not. */
  readonly fault: Progress | undefined;
  inherited(family: Family): InheritedIp;
}

type Inheritance = Readonly<Record<Family, InheritedIp>>;

/** A link, and what the engine remembers about it. Only its methods write its fields, except where a file is named. */
export class Device implements DeviceView {
  facts!: DeviceFacts;
  managed!: ManagedVerdict;
  settings!: DeviceSettings;
  /** The activation on this device, including one that is still provisional. */
  current: ActiveConnection | undefined;
  ownership: Ownership = { kind: 'unclaimed' };
  /** We created the link, in this process or an earlier one. */
  owned: boolean;
  /** What `nmcli device set managed` last said. */
  userManaged: boolean | undefined;
  /** Another program took the link down, and only a request brings it up again. */
  heldDown = false;
  /** When its MTU last changed, whoever changed it. */
  mtuChangedAt: Instant = -Infinity;

  // core.ts writes these two.
  state: DeviceState = 'unmanaged';
  reason: StateReason = 'none';

  // engine.ts writes this.
  autoconnect = true;

  // link-setup.ts writes these two.
  /** We brought it up with no profile, to see its carrier or because it is a parent. */
  raised = false;
  /** It is the parent of a VLAN or tunnel that we created, so it stays up even with no profile. */
  carriesOthers = false;

  // radios.ts writes this.
  radio: Radio | undefined;

  // lldp/listener.ts writes this.
  lldpNeighbors: readonly LldpNeighbor[] | undefined;

  // mtu.ts writes this and `originalMtu`.
  /** The largest MTU that a link on top of it needs. */
  mtuFloor = 0;

  readonly #firstMac: Mac | undefined;
  /** Addresses and routes that the last activation left in place. */
  #inherited: Inheritance | undefined;
  #lastUuid: string | undefined;

  constructor(
    public link: Link,
    /** Its state file, as an earlier process left it. */
    readonly saved: SavedState,
    readonly seenAt: Instant,
    private readonly details: (link: Link) => LinkDetails,
    /** The MTU that it had before we changed it. It starts as what an earlier process reported. */
    public originalMtu?: number,
  ) {
    this.owned = saved.owned ?? false;
    this.userManaged = saved.managed;
    this.#firstMac = saved.fakePermanentMac ?? link.mac;
  }

  get activation(): ActiveConnection | undefined {
    // A card shows the profile that dials on it, and its PPP link does not.
    return this.current?.provisional || this.current?.ipDevice === this ? undefined : this.current;
  }

  /** This process has configured the link at some time. */
  get claimed(): boolean {
    return isClaimed(this.ownership);
  }

  get external(): boolean {
    const { ownership } = this;
    return ownership.kind === 'external' || (ownership.kind === 'unfinished' && ownership.isInUse);
  }

  /** Works out whether and how it is managed. This is due after a change of its name, its udev data or the configuration. */
  assess(config: Config): void {
    this.facts = factsOf(this.link, () => this.details(this.link), this.#firstMac);
    this.settings = deviceSettings(config, this.facts);
    const verdict = managedVerdict(config, this.facts, this.userManaged);
    // udev does not rename a link that we named, and its rules against virtual links are not meant for ours.
    const isOurs = this.owned && (verdict.by === 'udev-pending' || verdict.by === 'udev');
    this.managed = isOurs ? { managed: true, by: 'default', reason: 'we created it' } : verdict;
  }

  /** Follows an event of the kernel's. An event with the very same `link` means that udev has finished with it. */
  update(link: Link, now: Instant, { config, booting }: { config: Config; booting: boolean }): void {
    const before = this.link;
    this.link = link;
    if (link.mtu !== before.mtu) this.mtuChangedAt = now;
    if (link.name !== before.name || this.managed.by === 'udev-pending' || link === before) this.assess(config);
    if (link.up) this.heldDown = false;
    else if (before.up && !booting && (!this.current || this.current.hasLink)) this.heldDown = true;
  }

  markCreated(config: Config): void {
    this.owned = true;
    this.assess(config);
  }

  setManaged(managed: boolean, config: Config): void {
    this.userManaged = managed;
    this.assess(config);
    if (!managed) this.ownership = { kind: 'unclaimed' };
  }

  noteUse(use: LinkUse | undefined): void {
    this.ownership = nextOwnership(this.ownership, use);
  }

  attach(connection: ActiveConnection): void {
    this.current = connection;
    this.noteUse(undefined);
  }

  detach(): void {
    this.current = undefined;
  }

  /** Makes the link ours, and hands over what the last activation left on it. A lease goes only to the same profile. */
  claim(uuid: string | undefined): Inheritance | undefined {
    const left = this.claimed ? this.#inherited : undefined;
    const isSameProfile = this.#lastUuid === uuid;
    this.ownership = { kind: 'ours' };
    this.#inherited = undefined;
    this.#lastUuid = uuid;
    return !left || isSameProfile ? left : { 4: { ...left[4], lease: undefined }, 6: { ...left[6], lease: undefined } };
  }

  leaveBehind(inherited: Inheritance): void {
    this.#inherited = inherited;
  }
}
