import { fromHex, toHex, toUtf8 } from '../../src/base/bytes.ts';
import { parseBoolean } from '../../src/keyfile/values.ts';
import { parseMac } from '../../src/net/mac.ts';
import type { Rename } from '../../src/state/boot-hints.ts';
import { type Argument, decimal, UINT32_MAX } from '../argument.ts';
import type { Context } from '../context.ts';
import { FIRMWARE_PRIORITY } from '../draft.ts';
import { type Drafts, isDeviceName, parseDevice } from '../drafts.ts';
import { Fields, unbracket } from '../fields.ts';

export function readEthtool({ value, warn }: Argument, { drafts }: Context): void {
  const fields = new Fields(value);
  const device = parseDevice(fields.device(), warn);
  if (!device) return;
  const [negotiateText, speedText] = [fields.next(), fields.next()];
  const negotiate = parseBoolean(negotiateText);
  const speed = decimal(speedText, 0, UINT32_MAX);
  if (negotiateText !== '' && negotiate === undefined) {
    warn(`ignoring the autonegotiation '${negotiateText}'`, 'write on or off');
  }
  if (speedText !== '' && speed === undefined)
    warn(`ignoring the speed '${speedText}'`, 'give it in Mbit/s, such as 1000');
  if (negotiate === false && !speed) warn('autonegotiation stays on without a speed', 'add one, as in eth0:off:1000');
  fields.warnOfRest(warn, 'rd.ethtool=INTERFACE:AUTONEG:SPEED');
  const { ethernet } = drafts.forDevice(device, warn, 'ethernet');
  if (negotiate === undefined && !speed) return;
  Object.assign(ethernet, { 'auto-negotiate': negotiate, speed, duplex: speed ? 'full' : undefined });
}

function clientIdBytes(text: string): Uint8Array | undefined {
  // Type 0 marks an identifier that is not a hardware address (RFC 2132 section 9.14).
  if (text.startsWith('@')) return toUtf8(`\0${text.slice(1)}`);
  return text.includes(':') ? undefined : fromHex(text.replaceAll('-', ':'));
}

export function readClientId({ value, warn }: Argument, { drafts }: Context): void {
  const fields = new Fields(value);
  const device = parseDevice(fields.device(), warn);
  if (!device) return;
  const id = clientIdBytes(fields.rest);
  if (id && id.length >= 2 && id.length <= 255) drafts.forDevice(device, warn).ipv4['dhcp-client-id'] = toHex(id, ':');
  else warn(`ignoring the client id '${fields.rest}'`, 'give 2 to 255 bytes, as in eth0:01-02-ab or eth0:@TEXT');
}

/** Ties the first Ethernet profile to the card that PXE used, or adds a profile if that one is for another card. */
export function readBootif({ value, warn }: Argument, drafts: Drafts): void {
  // PXELINUX puts the ARP hardware type first.
  const mac = parseMac(value, [6]) ?? parseMac(value.replace(/^0[01][-:]/, ''), [6]);
  if (mac === undefined) {
    warn(`ignoring '${value}', which is not an Ethernet address`, 'write it as in BOOTIF=01-02-00-5e-10-00-07');
    return;
  }
  let draft = drafts.all.find(({ type }) => type === 'ethernet') ?? drafts.forAnyDevice(warn);
  if (draft.connection['interface-name'] !== undefined || (draft.ethernet['mac-address'] ?? mac) !== mac) {
    draft = drafts.create('bootif_connection', 'BOOTIF Connection', warn);
    draft.connection['autoconnect-priority'] = FIRMWARE_PRIORITY;
  }
  draft.ethernet['mac-address'] = mac;
}

/** A later argument for the same name or the same card replaces an earlier one. */
export function readRenames(args: readonly Argument[]): Rename[] {
  let renames: Rename[] = [];
  for (const { value, warn } of args) {
    const fields = new Fields(value);
    const name = fields.next();
    const mac = parseMac(unbracket(fields.rest));
    if (mac === undefined || !isDeviceName(name)) {
      const field = mac === undefined ? `'${fields.rest}' is not a MAC address` : `'${name}' cannot name an interface`;
      warn(`ignoring the argument: ${field}`, 'write it as in ifname=boot0:02:00:5e:10:00:07');
      continue;
    }
    renames = [...renames.filter((other) => other.name !== name && other.mac !== mac), { name, mac }];
  }
  return renames;
}
