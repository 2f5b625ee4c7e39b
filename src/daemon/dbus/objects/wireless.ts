import { fromHex, toHex } from '../../../base/bytes.ts';
import type { DeviceView } from '../../../engine/api.ts';
import type { AccessPoint } from '../../../wifi/access-point.ts';
import type { Radio } from '../../../wifi/radio.ts';
import { needs } from '../actions.ts';
import { type BusInterface, type BusObject, busObject, membership, type Property, property } from '../bus/interface.ts';
import type { Dictionary } from '../bus/message.ts';
import { deviceError } from '../errors.ts';
import { MANAGER_PATH, NM } from '../names.ts';

interface Subject {
  readonly device: DeviceView;
}

/** `NM80211Mode`. */
const MODES: Readonly<Record<string, number>> = { adhoc: 1, infrastructure: 2, ap: 3, mesh: 4 };

function accessPointsOf(device: DeviceView): AccessPoint[] {
  const { radio } = device;
  if (!radio) return [];
  const current = radio.currentAccessPoint;
  return [...new Set([...(current ? [current] : []), ...radio.accessPoints])];
}

const accessPointPath = ({ id }: AccessPoint): string => `${MANAGER_PATH}/AccessPoint/${id}`;

export function accessPointAt(device: DeviceView, path: string): AccessPoint {
  const found = accessPointsOf(device).find((candidate) => accessPointPath(candidate) === path);
  if (!found) throw deviceError('SpecificObjectNotFound', `${device.link.name} does not see ${path}; scan again`);
  return found;
}

export function activeAccessPointPath(device: DeviceView | undefined): string | undefined {
  const current = device?.radio?.currentAccessPoint;
  return current && accessPointPath(current);
}

const ACCESS_POINT: BusInterface<AccessPoint> = {
  name: `${NM}.AccessPoint`,
  properties: {
    // `NM80211ApFlags`.
    Flags: property('u', ({ isEncrypted, hasWps }) => (isEncrypted ? 0x1 : 0) | (hasWps ? 0x2 : 0)),
    WpaFlags: property('u', ({ wpa }) => wpa),
    RsnFlags: property('u', ({ rsn }) => rsn),
    Ssid: property('ay', ({ ssid }) => fromHex(ssid) ?? new Uint8Array()),
    Frequency: property('u', ({ frequency }) => frequency),
    HwAddress: property('s', ({ bssid }) => bssid.toUpperCase()),
    Mode: property('u', ({ mode }) => MODES[mode]),
    MaxBitrate: property('u', ({ maxBitrate }) => maxBitrate),
    Strength: property('y', ({ strength }) => strength),
    LastSeen: property('i', ({ seenAt }) => Math.floor(seenAt / 1000)),
  },
};

export const accessPointObjects = (device: DeviceView): BusObject[] =>
  accessPointsOf(device).map((found) => busObject(accessPointPath(found), found, ACCESS_POINT));

/** `NMDeviceWifiCapabilities`. A card whose wpa_supplicant has not answered yet counts as able to do WPA2. */
function capabilitiesOf(radio: Radio | undefined): number {
  const { ciphers = [], modes = [], frequencies = [] } = radio?.capabilities ?? {};
  const bits: [number, boolean][] = [
    [0x1, ciphers.includes('WEP40')],
    [0x2, ciphers.includes('WEP104')],
    [0x14, ciphers.includes('TKIP') || ciphers.length === 0],
    [0x28, ciphers.includes('CCMP') || ciphers.length === 0],
    [0x40, modes.includes('AP')],
    [0x2080, modes.includes('IBSS')],
    [0x100, frequencies.length > 0],
    [0x200, frequencies.some((megahertz) => megahertz < 3000)],
    [0x400, frequencies.some((megahertz) => megahertz > 4900)],
    [0x1000, modes.includes('MESH')],
  ];
  return bits.reduce((sum, [bit, isSet]) => (isSet ? sum | bit : sum), 0);
}

const ofRadio = (signature: string, get: (radio: Radio | undefined) => unknown): Property<Subject> =>
  property(signature, ({ device }) => get(device.radio));

const allPaths = ({ device }: Subject): string[] => accessPointsOf(device).map(accessPointPath);

function requestScan({ device }: Subject, [{ ssids }]: [Dictionary]): void {
  const { radio } = device;
  if (!radio?.isReady) {
    const why = radio?.problem ?? (radio ? 'wpa_supplicant is starting' : 'it is not managed');
    throw deviceError('NotAllowed', `${device.link.name} cannot scan: ${why}`);
  }
  const names = ssids?.signature === 'aay' ? (ssids.value as Uint8Array[]) : [];
  if ((ssids && ssids.signature !== 'aay') || names.length > 32 || names.some(({ length }) => length > 32))
    throw deviceError('InvalidArgument', "the option 'ssids' has to list up to 32 names of up to 32 bytes");
  radio.scanner.request(names.map((name) => toHex(name)).filter(Boolean));
}

export const WIRELESS: BusInterface<Subject> = {
  name: `${NM}.Device.Wireless`,
  properties: {
    HwAddress: property('s', ({ device }) => device.link.mac?.toUpperCase() ?? ''),
    PermHwAddress: property('s', ({ device }) => device.facts.mac?.toUpperCase() ?? ''),
    Mode: property('u', ({ device }) => MODES[device.activation?.profile.wifi?.mode ?? 'infrastructure']),
    Bitrate: ofRadio('u', (radio) => (radio?.user?.isConnected ? radio.bitrate : 0)),
    AccessPoints: property('ao', allPaths),
    ActiveAccessPoint: property('o', ({ device }) => activeAccessPointPath(device)),
    WirelessCapabilities: ofRadio('u', capabilitiesOf),
    LastScan: ofRadio('x', (radio) => Math.floor(radio?.scanner.lastScan ?? -1)),
  },
  methods: {
    GetAccessPoints: {
      out: 'access_points:ao',
      access: 'anyone',
      run: ({ device }) =>
        accessPointsOf(device)
          .filter(({ ssid }) => ssid !== '')
          .map(accessPointPath),
    },
    GetAllAccessPoints: { out: 'access_points:ao', access: 'anyone', run: allPaths },
    RequestScan: { in: 'options:a{sv}', access: needs('wifi-scan', 'wifi.scan'), run: requestScan },
  },
  signals: {
    AccessPointAdded: membership('AccessPoints', 'access_point:o', 'joined'),
    AccessPointRemoved: membership('AccessPoints', 'access_point:o', 'left'),
  },
};
