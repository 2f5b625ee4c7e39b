import type { Cancel } from '../../base/time.ts';
import type { DaemonServices } from '../services.ts';
import type { Connection } from './bus/message.ts';
import { Checkpoints } from './checkpoints.ts';
import { Model } from './model.ts';
import { Session } from './session.ts';

/** NetworkManager's D-Bus service, on whichever connection there is. Checkpoints run on while there is none. */
export class Service {
  readonly #model: Model;
  readonly #checkpoints: Checkpoints;
  readonly #subscriptions: Cancel[];
  #session: Session | undefined;

  constructor(services: DaemonServices) {
    this.#model = new Model(services, () => this.#session?.changed());
    this.#checkpoints = new Checkpoints(this.#model);
    let { config } = services;
    this.#subscriptions = [
      services.engine.subscribe((event) => {
        if (event.type === 'device-removed') this.#model.statistics.watch(event.device, 0);
        this.#session?.hear(event);
        // The description refers to its device, so on QuickJS the model's WeakMap would keep both for ever.
        if (event.type === 'device-removed') this.#model.describeAnew(event.device);
      }),
      services.vpns.subscribe((activation) => this.#session?.hear({ type: 'activation-state', activation })),
      services.subscribe(() => {
        this.#session?.changed();
        if (services.config !== config) this.#session?.retryName();
        config = services.config;
      }),
    ];
  }

  /** Resolves once the bus has answered the request for the name. */
  serve(connection: Connection): Promise<void> {
    this.#session = new Session(connection, this.#model, this.#checkpoints);
    return this.#session.nameRequested;
  }

  /** The connection has ended. */
  leave(): void {
    this.#session?.end();
    this.#session = undefined;
  }

  stop(): void {
    this.leave();
    for (const cancel of this.#subscriptions) cancel();
    for (const { path } of this.#checkpoints.all)
      this.#model.services.log('warning', 'CORE', `${path} ends with the daemon, and is not rolled back`);
    this.#checkpoints.destroyAll();
    this.#model.statistics.stop();
  }
}
