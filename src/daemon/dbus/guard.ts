import { messageOf, SystemError } from '../../base/errors.ts';
import type { DaemonServices } from '../services.ts';
import type { Guard, Request } from './bus/dispatch.ts';
import type { Access, Call } from './bus/interface.ts';
import { askBus, BusError, type Connection, type Dictionary } from './bus/message.ts';
import { asBusError, managerError } from './errors.ts';
import { NM } from './names.ts';
import { askPolkit, findPolkit } from './polkit.ts';

interface Credentials {
  readonly uid: number;
  readonly pid?: number;
}

/** One request's sender. The bus is asked who that is, once, and only if it matters. */
class Caller implements Call {
  readonly sender: string;
  readonly details: Request['details'];
  #credentials?: Promise<Credentials>;
  #polkit?: Promise<string | undefined>;

  constructor(
    private readonly connection: Connection,
    private readonly services: DaemonServices,
    { sender, details }: Request,
  ) {
    this.sender = sender;
    this.details = details;
  }

  credentials(): Promise<Credentials> {
    this.#credentials ??= askBus<Dictionary>(this.connection, 'GetConnectionCredentials', 's', this.sender).then(
      ({ UnixUserID: uid, ProcessID: pid }) => {
        if (typeof uid?.value !== 'number') throw managerError('PermissionDenied', 'the bus cannot tell who you are');
        return { uid: uid.value, pid: pid?.value as number | undefined };
      },
    );
    return this.#credentials;
  }

  async uid(): Promise<number> {
    return (await this.credentials()).uid;
  }

  async verdict(action: string): Promise<'yes' | 'auth' | 'no'> {
    return (await this.#decide(action, false)).verdict;
  }

  /** Why the caller may not do all of these, after any prompt for a password. */
  async objection(actions: readonly string[]): Promise<string | undefined> {
    if (actions.length === 0 && (await this.uid()) !== 0) return 'only root may do this';
    for (const action of actions) {
      const { verdict, reason } = await this.#decide(action, true);
      if (verdict !== 'yes') return reason;
    }
    return undefined;
  }

  async #decide(action: string, mayPrompt: boolean): Promise<{ verdict: 'yes' | 'auth' | 'no'; reason?: string }> {
    const { authPolkit } = this.services.config.main;
    if ((await this.uid()) === 0 || authPolkit === false) return { verdict: 'yes' };
    if (authPolkit === 'root-only') return { verdict: 'no', reason: 'auth-polkit=root-only lets only root do this' };
    try {
      this.#polkit ??= findPolkit(this.connection);
      const polkit = await this.#polkit;
      if (polkit === undefined) return { verdict: 'no', reason: 'polkit is not running, so only root may do this' };
      const verdict = await askPolkit(this.connection, polkit, this.sender, action, mayPrompt);
      return { verdict, reason: `polkit does not grant ${action}${verdict === 'auth' ? ' without a password' : ''}` };
    } catch (error) {
      return { verdict: 'no', reason: `polkit cannot decide, so only root may do this: ${messageOf(error)}` };
    }
  }
}

export interface Exported {
  /** Brings the objects up to date. */
  settle(): void;
  changed(): void;
}

/** Decides who may do what, writes the audit log, and names errors. */
export function createGuard(connection: Connection, services: DaemonServices, exported: Exported): Guard {
  function named(error: unknown): BusError {
    const expected = asBusError(error);
    if (expected) return expected;
    if (!(error instanceof SystemError)) services.log('error', 'CORE', `a D-Bus call failed: ${messageOf(error)}`);
    return managerError('Failed', messageOf(error));
  }

  async function performIfAllowed(
    caller: Caller,
    access: Exclude<Access, 'anyone'>,
    denial: string,
    perform: (call: Call) => unknown,
  ): Promise<unknown> {
    const record = { operation: access.operation, details: caller.details, caller: await caller.credentials() };
    try {
      const objection = await caller.objection(access.actions);
      if (objection !== undefined) throw new BusError(denial, `not authorized: ${objection}`);
      exported.settle();
      const result = await (async () => perform(caller))().finally(exported.changed);
      services.audit(record);
      return result;
    } catch (error) {
      services.audit({ ...record, failure: messageOf(error) });
      throw named(error);
    }
  }

  return (request, perform) => {
    const { access, denial } = request;
    const caller = new Caller(connection, services, request);
    if (access === 'anyone') return perform(caller);
    return performIfAllowed(caller, access, denial ?? `${NM}.PermissionDenied`, perform);
  };
}
