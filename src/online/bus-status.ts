import { askBus, BUS, type Connection, type Dictionary, ownerOf, PROPERTIES } from '../daemon/dbus/bus/message.ts';
import { MANAGER_PATH, MANAGER_STATES, NM } from '../daemon/dbus/names.ts';
import { STARTING, type Status } from './status.ts';

const RULES = [
  `type='signal',sender='${BUS}',member='NameOwnerChanged',arg0='${NM}'`,
  `type='signal',sender='${NM}',path='${MANAGER_PATH}',interface='${PROPERTIES}'`,
  `type='signal',sender='${NM}',member='InterfacesAdded',arg0path='${MANAGER_PATH}'`,
];

async function ask(connection: Connection): Promise<Status | undefined> {
  // By its unique name, so that asking never starts a daemon.
  const owner = await ownerOf(connection, NM);
  if (owner === undefined) return undefined;
  const address = { path: MANAGER_PATH, interface: PROPERTIES, member: 'GetAll' };
  const [values] = await connection.call(owner, { ...address, signature: 's', body: [NM] });
  const { State, Startup } = values as Dictionary;
  const state = Number(State?.value);
  return {
    started: Startup?.value === false,
    online: state >= MANAGER_STATES['connected-local'],
    connecting: state === MANAGER_STATES.connecting,
  };
}

/** Reports the daemon's status, or that there is no daemon, now and after each change. */
export async function followDaemon(
  connection: Connection,
  report: (status: Status | undefined) => void,
): Promise<void> {
  let asked = 0;
  let reported = 0;
  const refresh = async (): Promise<void> => {
    const turn = ++asked;
    // A daemon may hold the name a moment before it has a manager to ask.
    const status = await ask(connection).catch(() => STARTING);
    if (turn < reported) return;
    reported = turn;
    report(status);
  };
  connection.onSignal(() => void refresh());
  await Promise.all(RULES.map((rule) => askBus(connection, 'AddMatch', 's', rule)));
  await refresh();
}
