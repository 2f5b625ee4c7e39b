import { bondOptionProblem } from '../../src/profile/bond-options.ts';
import { type Argument, decimal, type Warn } from '../argument.ts';
import type { Context } from '../context.ts';
import type { Draft, DraftType } from '../draft.ts';
import { type Drafts, isDeviceName, NAME_RULE, parseDevice } from '../drafts.ts';
import { Fields, splitFields, splitOutsideBrackets } from '../fields.ts';
import { parseMtu } from './ip-syntax.ts';

const CONTROLLERS = {
  bond: { defaultName: 'bond0', form: 'bond=NAME:PORTS:OPTIONS:MTU' },
  bridge: { defaultName: 'br0', form: 'bridge=NAME:PORTS' },
  team: { defaultName: 'team0', form: 'team=NAME:PORTS' },
};

/**
 * Gives the named draft its link type. An earlier `ip=` may already have made the draft, taking the name for a NIC's.
 */
function declareLink(drafts: Drafts, name: string, type: DraftType, warn: Warn): Draft | undefined {
  if (!isDeviceName(name)) {
    warn(`ignoring the argument: '${name}' cannot name an interface`, NAME_RULE);
    return undefined;
  }
  const draft = drafts.forDevice({ name }, warn);
  draft.type = type;
  return draft;
}

function readBondOptions(bond: Draft, text: string, warn: Warn): void {
  for (const option of splitOutsideBrackets(text, ',').filter((part) => part !== '')) {
    const [name = ''] = option.split('=', 1);
    const value = splitFields(option.slice(name.length + 1), ';')
      .filter((item) => item !== '')
      .join(',');
    const problem = bondOptionProblem(name, value);
    if (problem === undefined) {
      bond.bondOptions.set(name, value);
      bond.blame.set(name, warn);
    } else warn(`ignoring the bond option '${option}': ${problem.message}`, problem.fix);
  }
}

function containsLink(link: Draft, inner: Draft): boolean {
  let outer: Draft | undefined = inner;
  while (outer && outer !== link) outer = outer.port?.controller;
  return outer === link;
}

export function readController(type: keyof typeof CONTROLLERS, { value, warn }: Argument, { drafts }: Context): void {
  const fields = new Fields(value);
  const controller = declareLink(drafts, fields.next() || CONTROLLERS[type].defaultName, type, warn);
  if (!controller) return;
  fields.keepMacsWhole();
  const ports = splitFields(fields.next().replace(/,$/, ''), ',');
  if (type === 'bond') {
    readBondOptions(controller, fields.next(), warn);
    controller.ethernet.mtu = parseMtu(fields.next(), warn) ?? controller.ethernet.mtu;
  }
  fields.warnOfRest(warn, CONTROLLERS[type].form);
  ports.forEach((text, position) => {
    const device = parseDevice(text || 'eth0', warn);
    if (!device) return;
    const port = drafts.forDevice(device, warn);
    if (containsLink(port, controller)) {
      warn(`ignoring the port '${port.name}', which would contain itself`, 'take it off the list');
      return;
    }
    port.port = { controller, type };
    port.extras['port-order'] = String(position);
  });
}

export function readVlan({ value, warn }: Argument, { drafts, vlanParents }: Context): void {
  const form = 'vlan=NAME:PARENT, as in vlan=eth0.42:eth0';
  const fields = new Fields(value);
  const name = fields.next();
  const parentText = fields.device();
  const id = decimal(name.slice(name.search(/(?<!\d)\d*$/)), 0, 4094);
  if (id === undefined || parentText === '' || parentText === name) {
    const cause = id === undefined ? `the name '${name}' must end in a VLAN id up to 4094` : 'the VLAN needs a parent';
    warn(`ignoring the argument: ${cause}`, `write ${form}`);
    return;
  }
  const device = parseDevice(parentText, warn);
  const draft = device && declareLink(drafts, name, 'vlan', warn);
  if (!draft) return;
  fields.warnOfRest(warn, form);
  Object.assign(draft.vlan, { id, parent: device.name });
  vlanParents.push(() => {
    const parent = drafts.forDevice(device, warn);
    draft.parent = device.mac === undefined ? undefined : parent;
    // The parent gets no addresses, unless an `ip=` argument names it.
    if (parent.methods.size === 0) for (const ip of [parent.ipv4, parent.ipv6]) ip.method = 'disabled';
  });
}

export function readPartition({ value, warn }: Argument, { drafts }: Context): void {
  const form = 'ib.pkey=PARENT.KEY, as in ib.pkey=ib0.8004';
  const fields = new Fields(value);
  const name = fields.next();
  const [, parent = '', digits = '0'] = /^([^.]+)\.(?:0x)?0*([0-9a-f]{1,4})$/i.exec(name) ?? [];
  const key = Number.parseInt(digits, 16);
  const kernelName = `${parent}.${key.toString(16).padStart(4, '0')}`;
  // The top bit is the membership; the rest must not be zero.
  if ((key & 0x7fff) === 0 || !isDeviceName(kernelName)) {
    warn(`ignoring the argument: '${name}' is not a parent's name and a hexadecimal key`, `write ${form}`);
    return;
  }
  const draft = declareLink(drafts, name, 'infiniband', warn);
  if (!draft) return;
  fields.warnOfRest(warn, form);
  Object.assign(draft.infiniband, { parent, 'p-key': key });
  draft.connection['interface-name'] = kernelName;
}
