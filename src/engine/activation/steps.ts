import { isOvsMember } from '../../profile/open-vswitch.ts';
import type { Profile } from '../../profile/profile.ts';
import { isVirtual, namesPeers } from '../links/index.ts';
import { dials, logsInOnWire, methodOf, usesClat } from '../profiles/predicates.ts';
import type { StepClass, StepDefinition } from './step.ts';
import { AddressesStep } from './steps/addresses.ts';
import { CarrierStep } from './steps/carrier.ts';
import { CreateLinkStep } from './steps/create-link.ts';
import { hasPreUpWork, PreUpStep } from './steps/pre-up.ts';
import { SetUpLinkStep } from './steps/set-up-link.ts';

const loadWifi = async (): Promise<StepClass> => (await import('./steps/wifi.ts')).WifiStep;

const joinsWifi = ({ connection }: Profile): boolean => connection.type === 'wifi';

/** The kernel lets a Wi-Fi card into a bridge only once it is an access point or in a mesh. */
const isBridgedRadio = (profile: Profile): boolean =>
  joinsWifi(profile) && profile.connection['port-type'] === 'bridge';

/** Any flag but `disabled`, which is the lowest, implies `enabled`. */
const usesMptcp = ({ connection: { 'mptcp-flags': flags = 0 } }: Profile): boolean => flags > 0 && flags % 2 === 0;

const shares4 = (profile: Profile): boolean => methodOf(profile, 4) === 'shared';

const loadPppoe = (): Promise<typeof import('./steps/ppp/pppoe.ts')> => import('./steps/ppp/pppoe.ts');

/** Such a profile has no link of its own until pppd has made one. */
const dialsOnParent = (profile: Profile): boolean => dials(profile) && isVirtual(profile);

const loadTrafficControl = async (): Promise<StepClass> =>
  (await import('./steps/traffic-control.ts')).TrafficControlStep;

/** The steps of an activation, in order. docs/architecture.md says how to add one. */
export const STEPS: readonly StepDefinition[] = [
  { appliesTo: isOvsMember, load: async () => (await import('./steps/open-vswitch.ts')).OpenVswitchStep },
  { appliesTo: (profile) => isVirtual(profile) && !dials(profile), Step: CreateLinkStep },
  { appliesTo: dialsOnParent, load: async () => (await loadPppoe()).ParentCarrierStep },
  { appliesTo: (profile) => dials(profile) && !isVirtual(profile), load: async () => (await loadPppoe()).BareCardStep },
  { appliesTo: ({ sriov }) => sriov !== undefined, load: async () => (await import('./steps/sriov.ts')).SriovStep },
  { appliesTo: isBridgedRadio, load: loadWifi },
  { appliesTo: (profile) => !dialsOnParent(profile), Step: SetUpLinkStep },
  {
    appliesTo: ({ connection }) => connection.lldp === 1,
    load: async () => (await import('./steps/lldp/step.ts')).LldpStep,
  },
  { appliesTo: (profile) => profile.tc !== undefined && !dials(profile), load: loadTrafficControl },

  {
    phase: 'carrier',
    appliesTo: namesPeers,
    load: async () => (await import('./steps/peer-lookup.ts')).PeerLookupStep,
  },
  { phase: 'carrier', appliesTo: (profile) => joinsWifi(profile) && !isBridgedRadio(profile), load: loadWifi },
  {
    phase: 'carrier',
    appliesTo: ({ connection }) => connection.type === 'wifi-p2p',
    load: async () => (await import('./steps/wifi-p2p.ts')).WifiP2pStep,
  },
  { phase: 'carrier', appliesTo: (profile) => !dialsOnParent(profile), Step: CarrierStep },
  { appliesTo: logsInOnWire, load: async () => (await import('./steps/log-in.ts')).LogInStep },
  { appliesTo: ({ dcb }) => dcb !== undefined, load: async () => (await import('./steps/dcb.ts')).DcbStep },
  { appliesTo: dials, load: async () => (await loadPppoe()).PppoeStep },
  { appliesTo: (profile) => profile.tc !== undefined && dials(profile), load: loadTrafficControl },

  {
    appliesTo: ({ connection, ipv4 }) => Boolean(connection.zone) && ipv4 !== undefined,
    load: async () => (await import('./steps/firewall-zone.ts')).FirewallZoneStep,
  },
  {
    appliesTo: ({ ipv6 }) => (ipv6?.forwarding === 0 || ipv6?.forwarding === 1) && ipv6.method !== 'shared',
    load: async () => (await import('./steps/forwarding6.ts')).Forwarding6Step,
  },
  { appliesTo: shares4, load: async () => (await import('./steps/sharing/subnet-step.ts')).SharedSubnetStep },
  { appliesTo: usesClat, load: async () => (await import('./steps/clat.ts')).ClatStep },
  { phase: 'ip', Step: AddressesStep },
  { appliesTo: shares4, load: async () => (await import('./steps/sharing/ipv4-step.ts')).Sharing4Step },
  {
    appliesTo: (profile) => methodOf(profile, 6) === 'shared',
    load: async () => (await import('./steps/sharing/ipv6-step.ts')).Sharing6Step,
  },
  {
    phase: 'pre-up',
    appliesTo: ({ connection }) => Boolean(connection['gateway-ping-timeout'] || connection['ip-ping-timeout']),
    load: async () => (await import('./steps/ping.ts')).PingStep,
  },
  { appliesTo: usesMptcp, load: async () => (await import('./steps/mptcp.ts')).MptcpStep },

  { phase: 'pre-up', appliesTo: hasPreUpWork, Step: PreUpStep },
  {
    phase: 'pre-up',
    appliesTo: ({ connection }, engine) => Boolean(engine.startSecondaries && connection.secondaries?.length),
    load: async () => (await import('./steps/secondaries.ts')).SecondariesStep,
  },
];
