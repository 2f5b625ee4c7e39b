import { messageOf } from '../../base/errors.ts';
import type { ActivationView } from '../../engine/api.ts';
import type { DaemonServices } from '../services.ts';
import { VpnConnection } from '../vpn/connection.ts';
import { askBus, BUS, type Connection } from './bus/message.ts';

export const isEnding = ({ state }: ActivationView): boolean => state === 'deactivating' || state === 'deactivated';

const departureRule = (client: string): string =>
  `type='signal',sender='${BUS}',interface='${BUS}',member='NameOwnerChanged',arg0='${client}'`;

/** Ends the activations that were asked for with `bind-activation=dbus-client` when their client leaves the bus. */
export class BoundActivations {
  /** By the client's unique name. */
  readonly #bound = new Map<string, ActivationView[]>();

  constructor(
    private readonly connection: Connection,
    private readonly services: DaemonServices,
  ) {
    connection.onSignal((signal) => {
      if (signal.sender !== BUS || signal.member !== 'NameOwnerChanged') return;
      const [name, , owner] = signal.body();
      if (owner === '') this.#release(String(name));
    });
  }

  async bind(activation: ActivationView, client: string): Promise<void> {
    const earlier = this.#bound.get(client);
    this.#bound.set(client, [...(earlier ?? []).filter((other) => !isEnding(other)), activation]);
    if (earlier) return;
    await askBus(this.connection, 'AddMatch', 's', departureRule(client));
    // It may have left before the rule was in place.
    if (!(await askBus(this.connection, 'NameHasOwner', 's', client))) this.#release(client);
  }

  #release(client: string): void {
    const { engine, vpns, log } = this.services;
    const activations = this.#bound.get(client);
    if (!activations) return;
    const warn = (error: unknown): void => log('warning', 'CORE', messageOf(error));
    this.#bound.delete(client);
    askBus(this.connection, 'RemoveMatch', 's', departureRule(client)).catch(warn);
    for (const activation of activations.filter((each) => !isEnding(each))) {
      log('info', 'CORE', `'${activation.profile.connection.id}' is taken down, as its client has left D-Bus`);
      (activation instanceof VpnConnection ? vpns.deactivate(activation) : engine.deactivate(activation)).catch(warn);
    }
  }
}
