import type { BusInterface, Call } from '../bus/interface.ts';
import { agentError } from '../errors.ts';
import type { Model } from '../model.ts';
import { NM } from '../names.ts';

/** `NMSecretAgentCapabilities`. */
const VPN_HINTS = 0x1;

function register({ agents }: Model, [identifier, capabilities = 0]: [string, number?], call: Call): void {
  if (identifier.length < 3 || identifier.length > 255 || !/^[\w-]+(\.[\w-]+)*$/.test(identifier))
    throw agentError('InvalidIdentifier', 'use 3 to 255 letters, digits, hyphens and underscores, with single dots');
  agents?.register(identifier, call, (capabilities & VPN_HINTS) !== 0);
}

/** Anyone may register an agent. What it is asked depends on what its user may do. */
export const AGENT_MANAGER: BusInterface<Model> = {
  name: `${NM}.AgentManager`,
  methods: {
    Register: { in: 'identifier:s', access: 'anyone', run: register },
    RegisterWithCapabilities: { in: 'identifier:s capabilities:u', access: 'anyone', run: register },
    Unregister: { access: 'anyone', run: ({ agents }, _, { sender }) => agents?.unregister(sender) },
  },
};
