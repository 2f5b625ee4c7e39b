import { BusError, type Connection, ownerOf } from '../dbus/bus/message.ts';

const FIREWALLD = 'org.fedoraproject.FirewallD1';

/** Puts a tunnel in one of firewalld's zones, or takes it out where there is no `zone`. Without firewalld it does nothing. */
export async function setZone(bus: Connection, tunnel: string, zone?: string): Promise<void> {
  const owner = await ownerOf(bus, FIREWALLD);
  if (owner === undefined) return;
  const member = zone === undefined ? 'removeInterface' : 'changeZoneOfInterface';
  const address = { path: '/org/fedoraproject/FirewallD1', interface: `${FIREWALLD}.zone`, member };
  try {
    await bus.call(owner, { ...address, signature: 'ss', body: [zone ?? '', tunnel] });
  } catch (error) {
    if (!(error instanceof BusError && error.message.includes('ZONE_ALREADY_SET'))) throw error;
  }
}
