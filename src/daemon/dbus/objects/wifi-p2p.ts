import { seconds } from '../../../base/time.ts';
import { type DraftProfile, withValues } from '../../../profile/profile.ts';
import type { Peer } from '../../../wifi/peers.ts';
import { needs } from '../actions.ts';
import { type BusInterface, type BusObject, busObject, constant, membership, property } from '../bus/interface.ts';
import type { Dictionary } from '../bus/message.ts';
import { NO_OBJECT } from '../bus/tree.ts';
import { deviceError } from '../errors.ts';
import type { Model } from '../model.ts';
import { MANAGER_PATH, NM } from '../names.ts';
import type { P2pDevice } from '../p2p-devices.ts';

interface Subject {
  readonly model: Model;
  readonly device: P2pDevice;
}

const SEARCH_SECONDS = { usual: 30, most: 600 };

const peerPath = ({ id }: Peer): string => `${MANAGER_PATH}/WifiP2PPeer/${id}`;

export function activePeerPath({ activation, search }: P2pDevice): string | undefined {
  const address = activation?.profile['wifi-p2p']?.peer?.toLowerCase();
  const peer = search.peers.find((each) => each.address === address);
  return peer && peerPath(peer);
}

/** A client may leave the peer's address and the profile's name to the peer at `path`. */
export function completedForPeer(given: DraftProfile, device: P2pDevice, path: string): [DraftProfile, name?: string] {
  if (path === NO_OBJECT) return [given];
  const peer = device.search.peers.find((each) => peerPath(each) === path);
  if (!peer) throw deviceError('SpecificObjectNotFound', `${device.link.name} does not see ${path}; search again`);
  return [withValues(given, 'wifi-p2p', { peer: given['wifi-p2p']?.peer ?? peer.address }), peer.name || peer.address];
}

const PEER: BusInterface<Peer> = {
  name: `${NM}.WifiP2PPeer`,
  properties: {
    Name: property('s', ({ name }) => name),
    Flags: constant('u', 0),
    Manufacturer: property('s', ({ manufacturer }) => manufacturer),
    Model: property('s', ({ model }) => model),
    ModelNumber: property('s', ({ modelNumber }) => modelNumber),
    Serial: property('s', ({ serial }) => serial),
    WfdIEs: property('ay', ({ display }) => display),
    HwAddress: property('s', ({ address }) => address.toUpperCase()),
    Strength: property('y', ({ strength }) => strength),
    LastSeen: property('i', ({ seenAt }) => Math.floor(seenAt / 1000)),
  },
};

export const peerObjects = ({ search }: P2pDevice): BusObject[] =>
  search.peers.map((peer) => busObject(peerPath(peer), peer, PEER));

async function startFind({ device }: Subject, [{ timeout, ...others }]: [Dictionary]): Promise<void> {
  const duration = Number(timeout?.value ?? SEARCH_SECONDS.usual);
  const isValid = (timeout?.signature ?? 'i') === 'i' && duration >= 1 && duration <= SEARCH_SECONDS.most;
  if (!isValid || Object.keys(others).length > 0)
    throw deviceError('InvalidArgument', `the only option is 'timeout', an int32 from 1 to ${SEARCH_SECONDS.most}`);
  if (device.state === 'unavailable' || !(await device.search.start(seconds(duration))))
    throw deviceError('NotAllowed', `${device.link.name} cannot search: ${device.card.radio?.problem ?? 'it is busy'}`);
}

async function stopFind({ device }: Subject): Promise<void> {
  // An activation at this stage is looking for its own peer.
  if (device.state !== 'config' && device.state !== 'unavailable') await device.search.stop();
}

export const WIFI_P2P: BusInterface<Subject> = {
  name: `${NM}.Device.WifiP2P`,
  properties: {
    HwAddress: property('s', ({ device }) => device.link.mac?.toUpperCase() ?? ''),
    Peers: property('ao', ({ device }) => device.search.peers.map(peerPath)),
  },
  methods: {
    StartFind: { in: 'options:a{sv}', access: needs('wifi-p2p-find', 'wifi.scan'), run: startFind },
    StopFind: { access: needs('wifi-p2p-stop-find', 'wifi.scan'), run: stopFind },
  },
  signals: {
    PeerAdded: membership('Peers', 'peer:o', 'joined'),
    PeerRemoved: membership('Peers', 'peer:o', 'left'),
  },
};
