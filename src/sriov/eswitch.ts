/** The modes of a card's embedded switch, by linux/devlink.h. A profile numbers their values as the kernel does. */
import { type Attribute, attributeValue, hostInteger, text, unsignedOf } from '../net/attributes.ts';
import type { Kernel } from '../platform-api.ts';
import type { CardDevice } from './sysfs.ts';

const COMMAND = { get: 29, set: 30 };
const BUS_NAME = 1;
const DEVICE_NAME = 2;

/** The number and size of each attribute. The mode comes first, as drivers take the others only in some modes. */
const ATTRIBUTES = {
  'eswitch-mode': [25, 2],
  'eswitch-inline-mode': [26, 1],
  'eswitch-encap-mode': [62, 1],
} as const;

export type EswitchProperty = keyof typeof ATTRIBUTES;
export type Eswitch = Readonly<Partial<Record<EswitchProperty, number>>>;

export const ESWITCH_PROPERTIES = Object.keys(ATTRIBUTES) as readonly EswitchProperty[];

function request(
  kernel: Kernel,
  action: string,
  { bus, address }: CardDevice,
  command: number,
  ...more: Attribute[]
): Promise<Attribute[][]> {
  const attributes = [text(BUS_NAME, bus), text(DEVICE_NAME, address), ...more];
  return kernel.genericRequest(action, { family: 'devlink', version: 1, command, attributes });
}

/** It is empty where the driver has no eswitch, or the caller is not root. */
export async function readEswitch(kernel: Kernel, device: CardDevice): Promise<Eswitch> {
  const [reply = []] = await request(kernel, 'read the eswitch', device, COMMAND.get).catch(() => []);
  const found = ESWITCH_PROPERTIES.map((name) => [name, attributeValue(reply, ATTRIBUTES[name][0])] as const);
  return Object.fromEntries(found.map(([name, value]) => [name, value && unsignedOf(value)]));
}

export async function setEswitch(
  kernel: Kernel,
  device: CardDevice,
  name: EswitchProperty,
  value: number,
): Promise<void> {
  const [type, size] = ATTRIBUTES[name];
  const attribute = { type, value: hostInteger(value, size) };
  await request(kernel, `set sriov.${name} on ${device.name}`, device, COMMAND.set, attribute);
}
