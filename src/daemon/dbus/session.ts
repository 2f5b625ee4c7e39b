import { messageOf } from '../../base/errors.ts';
import type { Cancel, Instant } from '../../base/time.ts';
import type { EngineEvent } from '../../engine/api.ts';
import { BoundActivations } from './bound-activations.ts';
import { Dispatcher } from './bus/dispatch.ts';
import { type BusInterface, type BusObject, busObject } from './bus/interface.ts';
import { askBus, type Connection, type Incoming, type MaybePromise, type Payload, PROPERTIES } from './bus/message.ts';
import { OBJECT_MANAGER, ObjectTree } from './bus/tree.ts';
import type { Checkpoints } from './checkpoints.ts';
import { createGuard } from './guard.ts';
import { type Model, profilePath } from './model.ts';
import { MANAGER_PATH, NM, ROOT_PATH } from './names.ts';
import { activeObject } from './objects/active.ts';
import { AGENT_MANAGER } from './objects/agents.ts';
import { CHECKPOINT } from './objects/checkpoint.ts';
import { deviceObjects } from './objects/device.ts';
import { DNS_MANAGER } from './objects/dns.ts';
import { managerInterface } from './objects/manager.ts';
import { profileObject } from './objects/profile.ts';
import { SETTINGS } from './objects/settings.ts';
import { AUTHORITY, POLKIT } from './polkit.ts';
import { ProfileObjects } from './profile-objects.ts';
import { SecretAgents } from './secret-agents.ts';

const IN_QUEUE = 2;

/** After a round of signals, the engine has this many times as long to itself. */
const REST_FACTOR = 4;

const USING_DESCRIPTIONS = new Set(['Reapply', 'GetAppliedConnection', 'ActivateConnection', 'CheckpointCreate']);

/** Serves the model on one connection. */
export class Session {
  /** Resolves once the bus has granted, queued or refused our request for NetworkManager's name. */
  readonly nameRequested: Promise<void>;
  readonly #tree: ObjectTree;
  readonly #dispatcher: Dispatcher;
  readonly #manager: BusInterface<Model>;
  readonly #profiles: ProfileObjects;
  #isStale = true;
  #isEnded = false;
  #isRefused = false;
  #restUntil: Instant = 0;
  #cancelRound: Cancel | undefined;
  /** These are kept until something changes, because nmcli asks for every profile in turn. */
  #externalProfilePaths: ReadonlySet<string> | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly model: Model,
    private readonly checkpoints: Checkpoints,
  ) {
    const { services } = model;
    let isAnnounced = false;
    this.#manager = managerInterface(checkpoints);
    this.#profiles = new ProfileObjects(model);
    this.#tree = new ObjectTree(ROOT_PATH, (signal) => isAnnounced && connection.emit(signal));
    const guard = createGuard(connection, services, { settle: () => this.#settle(), changed: () => this.changed() });
    const machineId = (): string => services.platform.files.readText('/etc/machine-id')?.trim() ?? '';
    this.#dispatcher = new Dispatcher(this.#tree, guard, machineId);
    // Nobody listens before we have the name, and clients then fetch everything in one call.
    this.#settle();
    isAnnounced = true;
    connection.serve((call) => this.#answer(call));
    model.boundActivations = new BoundActivations(connection, services);
    model.agents = new SecretAgents(connection, services);
    services.secretSource = model.agents;
    services.vpns.joinBus(connection, model.agents);
    this.#followPolkit();
    this.nameRequested = this.#takeName();
  }

  /** Anything may be different. */
  changed(): void {
    this.#isStale = true;
    this.#externalProfilePaths = undefined;
    if (this.#isEnded) return;
    this.#cancelRound ??= this.model.services.platform.clock.at(this.#restUntil, () => this.#settle());
  }

  /** Clients are told of every state that a device or an activation passes through, however briefly. */
  hear(event: EngineEvent): void {
    const { model } = this;
    if (event.type === 'device-state' || event.type === 'activation-state') {
      const device = event.type === 'device-state' ? event.device : event.activation.device;
      const activation = event.type === 'device-state' ? event.device.activation : event.activation;
      const entry = activation && model.entryOf(activation);
      // nmcli shows the device's reason for a failure only if the device still names the activation as it ends.
      const showsDevice = device && activation?.state !== 'deactivated';
      this.#safely(() =>
        this.#tree.update([
          ...(entry ? [profileObject(model, entry)] : []),
          ...(showsDevice ? deviceObjects(model, device) : []),
          ...(activation ? [activeObject(model, activation)] : []),
        ]),
      );
    }
    this.changed();
  }

  /** For after a reload, by when the bus's policy may have been installed. */
  retryName(): void {
    if (this.#isRefused) void this.#takeName();
  }

  end(): void {
    this.#isEnded = true;
    this.model.services.secretSource = undefined;
    this.model.services.vpns.leaveBus();
    this.#cancelRound?.();
    this.#profiles.stop();
  }

  #answer(call: Incoming): MaybePromise<Payload> {
    if (!this.#readsKernel(call)) return this.#dispatch(call);
    return this.model.queries.refresh().then((isDifferent) => {
      if (isDifferent) this.changed();
      return this.#dispatch(call);
    });
  }

  /** A client expects to have heard of a call's effects by the time of the reply. */
  #dispatch(call: Incoming): MaybePromise<Payload> {
    this.#settle();
    try {
      const answer = this.#dispatcher.answer(call);
      return answer instanceof Promise ? answer.finally(() => this.#settle()) : answer;
    } finally {
      this.#settle();
    }
  }

  /** An external device's description has to be current before it is applied, or routes added since would be lost. */
  #readsKernel({ interface: name, member, path }: Incoming): boolean {
    if (name === PROPERTIES) return /\/(IP[46]Config|Devices)\//.test(path);
    if (name === OBJECT_MANAGER || USING_DESCRIPTIONS.has(member)) return true;
    this.#externalProfilePaths ??= new Set(this.model.externals.map(({ entry }) => profilePath(entry)));
    return this.#externalProfilePaths.has(path);
  }

  #objects(): BusObject[] {
    const { model } = this;
    return [
      ...this.#profiles.all,
      ...model.devices.flatMap((device) => deviceObjects(model, device)),
      ...model.activations.map((activation) => activeObject(model, activation)),
      ...this.checkpoints.all.map((checkpoint) => busObject(checkpoint.path, checkpoint, CHECKPOINT)),
      busObject(`${MANAGER_PATH}/Settings`, model, SETTINGS),
      busObject(`${MANAGER_PATH}/DnsManager`, model, DNS_MANAGER),
      busObject(`${MANAGER_PATH}/AgentManager`, model, AGENT_MANAGER),
      busObject(MANAGER_PATH, model, this.#manager),
    ];
  }

  #settle(): void {
    if (!this.#isStale || this.#isEnded) return;
    const { clock } = this.model.services.platform;
    const started = clock.now();
    this.#isStale = false;
    this.#cancelRound?.();
    this.#cancelRound = undefined;
    this.#safely(() => this.#tree.replace(this.#objects()));
    this.#restUntil = clock.now() + REST_FACTOR * (clock.now() - started);
    if (this.model.engine.startupComplete) this.#profiles.marshalAhead(this.#tree);
  }

  /** A fault in showing the network must not stop the daemon that keeps it up. */
  #safely(show: () => void): void {
    try {
      show();
    } catch (error) {
      this.model.services.log('error', 'CORE', `cannot update the objects on D-Bus: ${messageOf(error)}`);
    }
  }

  async #takeName(): Promise<void> {
    const { log } = this.model.services;
    this.#isRefused = false;
    try {
      const reply = await askBus(this.connection, 'RequestName', 'su', NM, 0);
      if (reply === IN_QUEUE) log('warning', 'CORE', `another program holds ${NM} on D-Bus; stop it, and we take over`);
      else log('info', 'CORE', `serving ${NM} on D-Bus`);
    } catch (error) {
      this.#isRefused = true;
      const fix = 'install the bus policy (nm-configure install daemon), then send the daemon SIGHUP';
      if (!this.#isEnded) log('warning', 'CORE', `cannot own ${NM} on D-Bus: ${messageOf(error)}; ${fix}`);
    }
  }

  /** Clients cache their permissions until they are told to ask again. */
  #followPolkit(): void {
    const rule = `type='signal',sender='${POLKIT}',interface='${AUTHORITY.interface}',member='Changed'`;
    askBus(this.connection, 'AddMatch', 's', rule).catch((error: unknown) =>
      this.model.services.log('debug', 'CORE', `cannot follow polkit: ${messageOf(error)}`),
    );
    this.connection.onSignal((signal) => {
      if (signal.isBroadcast && signal.interface === AUTHORITY.interface)
        this.connection.emit({ path: MANAGER_PATH, interface: NM, member: 'CheckPermissions' });
    });
  }
}
