import { isVirtual, namesPeers } from '../links/index.ts';
import { logsInOnWire } from '../profiles/predicates.ts';
import type { StepDefinition } from './step.ts';
import { AddressesStep } from './steps/addresses.ts';
import { CarrierStep } from './steps/carrier.ts';
import { CreateLinkStep } from './steps/create-link.ts';
import { hasPreUpWork, PreUpStep } from './steps/pre-up.ts';
import { SetUpLinkStep } from './steps/set-up-link.ts';

/** The steps of an activation, in order. docs/architecture.md says how to add one. */
export const STEPS: readonly StepDefinition[] = [
  { appliesTo: isVirtual, Step: CreateLinkStep },
  { Step: SetUpLinkStep },

  {
    phase: 'carrier',
    appliesTo: namesPeers,
    load: async () => (await import('./steps/peer-lookup.ts')).PeerLookupStep,
  },
  { phase: 'carrier', Step: CarrierStep },
  { appliesTo: logsInOnWire, load: async () => (await import('./steps/log-in.ts')).LogInStep },

  { phase: 'ip', Step: AddressesStep },

  { phase: 'pre-up', appliesTo: hasPreUpWork, Step: PreUpStep },
];
