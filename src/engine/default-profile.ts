import { normalizeProfile } from '../profile/normalize.ts';
import type { Profile } from '../profile/profile.ts';
import { uuidFromText } from '../profile/uuid.ts';
import type { ProfileEntry } from './api.ts';
import type { Card } from './assignment.ts';

/** DHCP on both families, below every other profile. The same card gets the same UUID on every boot. */
export function defaultProfileFor({ link, facts }: Card, others: readonly ProfileEntry[], machineId: string): Profile {
  const names = new Set(others.map(({ profile }) => profile.connection.id));
  let number = 1;
  while (names.has(`Wired connection ${number}`)) number++;
  const connection = {
    id: `Wired connection ${number}`,
    uuid: uuidFromText('default-wired', machineId, link.name, link.permanentMac ?? facts.type),
    type: 'ethernet',
    'interface-name': link.name,
    'autoconnect-priority': -999,
  };
  return normalizeProfile({ connection, ethernet: {}, ipv4: { method: 'auto' }, ipv6: { method: 'auto', 'addr-gen-mode': 3 } });
}
