import { askBus, type Connection, dictionary, ownerOf } from './bus/message.ts';

export const POLKIT = 'org.freedesktop.PolicyKit1';
export const AUTHORITY = { path: '/org/freedesktop/PolicyKit1/Authority', interface: `${POLKIT}.Authority` };

const ALLOW_USER_INTERACTION = 1;
const FIRST_HUMAN_UID = 1000;

/** polkitd's unique name, after the bus has started it if need be. Undefined where there is none. */
export async function findPolkit(connection: Connection): Promise<string | undefined> {
  const start = (): Promise<string | undefined> =>
    askBus(connection, 'StartServiceByName', 'su', POLKIT, 0).then(
      () => ownerOf(connection, POLKIT),
      () => undefined,
    );
  const owner = (await ownerOf(connection, POLKIT)) ?? (await start());
  if (owner === undefined) return undefined;
  // On a bus with a lax policy, anyone can take a name that is free.
  return (await askBus<number>(connection, 'GetConnectionUnixUser', 's', owner)) < FIRST_HUMAN_UID ? owner : undefined;
}

/** The subject is the bus name: a process id could by now be another's. `auth` means yes, after a password. */
export async function askPolkit(
  connection: Connection,
  polkit: string,
  sender: string,
  action: string,
  mayPrompt: boolean,
): Promise<'yes' | 'auth' | 'no'> {
  const subject = ['system-bus-name', dictionary({ name: ['s', sender] })];
  const [result] = await connection.call(polkit, {
    ...AUTHORITY,
    member: 'CheckAuthorization',
    signature: '(sa{sv})sa{ss}us',
    body: [subject, action, {}, mayPrompt ? ALLOW_USER_INTERACTION : 0, ''],
  });
  const [authorized, challenge] = result as unknown[];
  return authorized === true ? 'yes' : challenge === true ? 'auth' : 'no';
}
