import { concatBytes, sameBytes } from '../../base/bytes.ts';
import { SystemError } from '../../base/errors.ts';
import {
  type Attribute,
  attributeValue,
  decodeAttributes,
  encodeAttributes,
  u32,
  unsignedOf,
} from '../../net/attributes.ts';
import { type Ip, ipToBytes } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { RTM_SETLINK } from '../../net/netlink.ts';
import { type LinkContext, type Options, refreshed } from './link-type.ts';

export const ipAttribute = (type: number, ip: Ip): Attribute => ({ type, value: ipToBytes(ip) });

export const attributesOf = (options: Options = {}): Attribute[] =>
  Object.values(options).filter((attribute) => attribute !== undefined);

/** One attribute of a link's `kindData` or `portData`. */
export const reported = (data: Uint8Array | undefined, type: number): Uint8Array | undefined =>
  data && attributeValue(decodeAttributes(data), type);

export function reportedNumber(data: Uint8Array | undefined, type: number): number | undefined {
  const value = reported(data, type);
  return value && unsignedOf(value);
}

/** The kernel does not report many attributes if they are zero or empty. */
export function differs(data: Uint8Array | undefined, { type, value }: Attribute): boolean {
  const current = reported(data, type);
  return current ? !sameBytes(current, value) : value.some((byte) => byte !== 0);
}

export const differing = (data: Uint8Array | undefined, options: Options = {}): string[] =>
  Object.entries(options).flatMap(([name, attribute]) => (attribute && differs(data, attribute) ? [name] : []));

/** Says which property the kernel refused. */
export async function naming(property: string, link: Link, request: Promise<unknown>): Promise<void> {
  try {
    await request;
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    const detail = error.message.slice(error.message.indexOf(': ') + 2);
    throw new SystemError(`set ${property} on ${link.name}`, error.code, `${detail}; check that property`);
  }
}

/** Compares and changes the options one at a time, because setting one can change another. */
export async function changeOptions(context: LinkContext, link: Link, options: Options = {}): Promise<void> {
  const { kind = '', index } = link;
  for (const [name, attribute] of Object.entries(options)) {
    if (!attribute || !differs(refreshed(context, link).kindData, attribute)) continue;
    const request = context.platform.kernel.changeLink(index, { kindData: { kind, attributes: [attribute] } });
    await naming(`${context.profile.connection.type}.${name}`, link, request);
  }
}

/** A link that lacks one of its finer settings still carries traffic, and a boot may depend on it. */
function warnOfRefusal({ platform, log }: LinkContext, link: Link, error: unknown): void {
  if (!(error instanceof SystemError) || !platform.kernel.links.has(link.index)) throw error;
  log('warning', 'DEVICE', error.message);
}

/** Works like `changeOptions`, but a refusal is only a warning. */
export async function tryOptions(context: LinkContext, link: Link, options: Options): Promise<void> {
  for (const [name, attribute] of Object.entries(options)) {
    await changeOptions(context, link, { [name]: attribute }).catch((error) => warnOfRefusal(context, link, error));
  }
}

export async function tryPortOptions(context: LinkContext, port: Link, options: Options): Promise<void> {
  const kind = context.profile.connection.type;
  for (const [name, attribute] of Object.entries(options)) {
    if (!attribute || !differs(port.portData, attribute)) continue;
    const request = context.platform.kernel.changeLink(port.index, { portData: { kind, attributes: [attribute] } });
    await naming(`${kind}-port.${name}`, port, request).catch((error) => warnOfRefusal(context, port, error));
  }
}

/** A `struct ifinfomsg` and its attributes. */
export const linkMessage = (family: number, index: number, attributes: readonly Attribute[]): Uint8Array =>
  concatBytes([[family, 0, 0, 0], u32(0, index).value, new Uint8Array(8), encodeAttributes(attributes)]);

/** Sets an attribute that `LinkChange` has no field for. */
export async function setLink(
  { platform }: LinkContext,
  link: Link,
  property: string,
  attribute: Attribute,
): Promise<void> {
  const message = linkMessage(0, link.index, [attribute]);
  await platform.kernel.routeRequest(`set ${property} on ${link.name}`, RTM_SETLINK, 0, message);
}
