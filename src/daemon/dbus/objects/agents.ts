import type { BusInterface } from '../bus/interface.ts';
import { agentError } from '../errors.ts';
import { NM } from '../names.ts';

function register(_: unknown, [identifier]: [string]): void {
  if (identifier.length < 3 || identifier.length > 255 || !/^[\w-]+(\.[\w-]+)*$/.test(identifier))
    throw agentError('InvalidIdentifier', 'use 3 to 255 letters, digits, hyphens and underscores, with single dots');
}

/** nmcli and applets register an agent before they activate anything. None is ever asked, so none is remembered. */
export const AGENT_MANAGER: BusInterface<unknown> = {
  name: `${NM}.AgentManager`,
  methods: {
    Register: { in: 'identifier:s', access: 'anyone', run: register },
    RegisterWithCapabilities: { in: 'identifier:s capabilities:u', access: 'anyone', run: register },
    Unregister: { access: 'anyone', run: () => {} },
  },
};
