import type { Profile } from '../../profile/profile.ts';
import { isVirtual, namesPeers } from '../links/index.ts';
import { isWifi, logsInOnWire } from '../profiles/predicates.ts';
import type { StepClass, StepDefinition } from './step.ts';
import { AddressesStep } from './steps/addresses.ts';
import { CarrierStep } from './steps/carrier.ts';
import { CreateLinkStep } from './steps/create-link.ts';
import { hasPreUpWork, PreUpStep } from './steps/pre-up.ts';
import { SetUpLinkStep } from './steps/set-up-link.ts';

const loadWifi = async (): Promise<StepClass> => (await import('./steps/wifi.ts')).WifiStep;

/** The kernel lets a Wi-Fi card into a bridge only once it is an access point or in a mesh. */
const isBridgedRadio = (profile: Profile): boolean => isWifi(profile) && profile.connection['port-type'] === 'bridge';

/** The steps of an activation, in order. docs/architecture.md says how to add one. */
export const STEPS: readonly StepDefinition[] = [
  { appliesTo: isVirtual, Step: CreateLinkStep },
  { appliesTo: isBridgedRadio, load: loadWifi },
  { Step: SetUpLinkStep },

  {
    phase: 'carrier',
    appliesTo: namesPeers,
    load: async () => (await import('./steps/peer-lookup.ts')).PeerLookupStep,
  },
  { phase: 'carrier', appliesTo: (profile) => isWifi(profile) && !isBridgedRadio(profile), load: loadWifi },
  { phase: 'carrier', Step: CarrierStep },
  { appliesTo: logsInOnWire, load: async () => (await import('./steps/log-in.ts')).LogInStep },

  { phase: 'ip', Step: AddressesStep },

  { phase: 'pre-up', appliesTo: hasPreUpWork, Step: PreUpStep },
];
