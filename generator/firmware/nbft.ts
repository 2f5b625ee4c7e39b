import { bitsOf, familyOf, isAnyAddress } from '../../src/net/ip.ts';
import type { Mac } from '../../src/net/mac.ts';
import type { Warn } from '../argument.ts';
import type { Context } from '../context.ts';
import { addAddress, addNameServer, type Draft, ipOf, newDraft } from '../draft.ts';
import { parseHostname } from '../hostname.ts';
import { usualLength } from '../netmask.ts';
import { FIRMWARE_ADVICE, tableAddress } from './address.ts';
import { type HostInterface, parseNbft } from './nbft-table.ts';

const TABLES = 'firmware/acpi/tables';
const DEFAULT_ADDRESS_GENERATION = 3;

interface Path {
  readonly name: string;
  readonly hfi: HostInterface;
  readonly hostname?: string;
  readonly warn: Warn;
}

function isUsable({ index, vlan, dhcp, address }: HostInterface, warn: Warn): boolean {
  if (vlan > 4094) warn(`ignoring interface ${index}: ${vlan} is not a VLAN id`, FIRMWARE_ADVICE);
  else if (!dhcp && isAnyAddress(address)) warn(`ignoring interface ${index}: it has no address`, FIRMWARE_ADVICE);
  else return true;
  return false;
}

function unaddressedDraft(name: string, warn: Warn): Draft {
  const draft = newDraft(name, name, 'nbft', warn);
  draft.ipv4.method = 'disabled';
  draft.ipv6.method = 'disabled';
  draft.ipv6['addr-gen-mode'] = DEFAULT_ADDRESS_GENERATION;
  return draft;
}

function addressedDraft(name: string, { hfi, hostname, warn }: Path): Draft {
  const { index, address, length } = hfi;
  const draft = unaddressedDraft(name, warn);
  const family = familyOf(address);
  const ip = ipOf(draft, family);
  ip.method = hfi.dhcp ? 'auto' : 'manual';
  ip['dhcp-hostname'] = hostname;
  if (hfi.dhcp) return draft;
  const plausible = length > 0 && length <= bitsOf(family);
  if (!plausible)
    warn(`interface ${index} has the prefix length ${length}, so /${usualLength(address)} is used`, FIRMWARE_ADVICE);
  addAddress(draft, { address, length: plausible ? length : usualLength(address) });
  ip.gateway = tableAddress(hfi.gateway, family, 'gateway', warn);
  for (const server of hfi.nameServers.flatMap((text) => tableAddress(text, family, 'name server', warn) ?? [])) {
    addNameServer(draft, server);
  }
  return draft;
}

/** Adds a profile for each interface of each NVMe Boot Firmware Table, and one for a card that only carries VLANs. */
export function readNbft(context: Context): void {
  const { sysfs, drafts } = context;
  const paths = sysfs
    .list(TABLES)
    .filter((table) => table.startsWith('NBFT'))
    .flatMap((table): Path[] => {
      const warn = sysfs.warnAbout(`${TABLES}/${table}`);
      const bytes = sysfs.bytes(`${TABLES}/${table}`);
      return (bytes ? parseNbft(bytes, warn) : [])
        .filter((hfi) => isUsable(hfi, warn))
        .map((hfi) => ({
          name: `${table} connection HFI ${hfi.index}`,
          hfi,
          hostname: parseHostname(hfi.hostname, warn),
          warn,
        }));
    });
  context.hostname = paths.findLast(({ hostname }) => hostname)?.hostname ?? context.hostname;

  const cards = new Map<Mac, Draft>();
  const addCard = (draft: Draft, mac: Mac): Draft => {
    draft.ethernet['mac-address'] = mac;
    drafts.add(draft);
    if (!cards.has(mac)) cards.set(mac, draft);
    return draft;
  };
  // Untagged interfaces first: a card that has an address must not get a second profile without one.
  for (const path of paths.filter(({ hfi }) => hfi.vlan === 0)) addCard(addressedDraft(path.name, path), path.hfi.mac);
  for (const path of paths.filter(({ hfi }) => hfi.vlan !== 0)) {
    const { mac, vlan } = path.hfi;
    const draft = addressedDraft(`${path.name} VLAN ${vlan}`, path);
    draft.type = 'vlan';
    draft.vlan.id = vlan;
    draft.parent = cards.get(mac) ?? addCard(unaddressedDraft(path.name, path.warn), mac);
    drafts.add(draft);
  }
}
