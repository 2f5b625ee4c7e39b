import type { Mac } from './mac.ts';

/** A network device as the kernel last reported it. */
export interface Link {
  readonly index: number;
  readonly name: string;
  /** `IFLA_INFO_KIND`; a physical card has none. */
  readonly kind?: string;
  readonly hardware: 'ether' | 'infiniband' | 'loopback' | 'other';
  readonly mac?: Mac;
  readonly permanentMac?: Mac;
  readonly broadcastMac?: Mac;
  readonly mtu: number;
  readonly up: boolean;
  /** `IFF_LOWER_UP`. */
  readonly carrier: boolean;
  /** `IFF_RUNNING`: packets can leave. It follows carrier by up to a second. */
  readonly running: boolean;
  readonly noArp: boolean;
  readonly promiscuous: boolean;
  readonly controller?: number;
  /** `IFLA_LINK`, where that link is in our namespace. */
  readonly parent?: number;
  /** The raw attributes in `IFLA_INFO_DATA` and `IFLA_INFO_SLAVE_DATA`. */
  readonly kindData?: Uint8Array;
  readonly portData?: Uint8Array;
}

/** What sysfs, the driver and udev add. */
export interface LinkDetails {
  /** `DEVTYPE` in its uevent file, such as `wlan`. */
  readonly deviceType?: string;
  readonly driver?: string;
  readonly driverVersion?: string;
  readonly firmwareVersion?: string;
  readonly s390Subchannels?: string;
  /** False while a running udev has not finished with the device, and may yet rename it. */
  readonly initialized: boolean;
  readonly udev: Readonly<Record<string, string>>;
}

/** What device lists in NetworkManager.conf and a profile's `[match]` can ask about. */
export interface DeviceFacts {
  readonly name: string;
  /** As nmcli prints it: `ethernet`, `veth`, `bond`, `wifi`, `loopback`, `generic`, … */
  readonly type: string;
  /** The permanent MAC address or, for a device that has none, the address that it had when first seen. */
  readonly mac?: Mac;
  /** These are read on first use, because reading them takes system calls. */
  readonly details: LinkDetails;
}

/** /proc/sys/net and /sys/class/net already have entries with these names, beside those of the devices. */
const RESERVED_NAMES = ['.', '..', 'all', 'default', 'bonding_masters'];

/** The kernel's `dev_valid_name` rule, less the reserved names. */
export const isInterfaceName = (name: string): boolean =>
  /^[^\s/:%\0]+$/.test(name) && !RESERVED_NAMES.includes(name) && new TextEncoder().encode(name).length <= 15;

/** The kernel turns IPv6 off on a link with a smaller MTU (RFC 8200, section 5). */
export const IP6_MIN_MTU = 1280;
