import { sameBytes } from '../../base/bytes.ts';
import { SystemError } from '../../base/errors.ts';
import { type Attribute, attributeValue, decodeAttributes, unsignedOf } from '../../net/attributes.ts';
import { type Ip, ipToBytes } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { linkMessage, RTM_SETLINK } from '../../net/netlink.ts';
import type { Kernel } from '../../platform-api.ts';
import { type Profile, type Values, valueOf } from '../../profile/profile.ts';
import type { SettingName } from '../../profile/schema/index.ts';
import { type LinkContext, type Options, refreshed } from './link-type.ts';

export const ipAttribute = (type: number, ip: Ip): Attribute => ({ type, value: ipToBytes(ip) });

export type AnyTable = Record<
  string,
  readonly [encode: (type: number, value: number) => Attribute | undefined, type: number]
>;

/** The properties of a setting that are each one number or flag, with the size and number of their attributes. */
export type AttributeTable<S extends SettingName> = { readonly [P in keyof Values<S>]?: AnyTable[string] };

export function optionsFrom<S extends SettingName>(profile: Profile, setting: S, table: AttributeTable<S>): Options {
  const valueFor = (name: string): number => Number(valueOf(profile, setting, name as never));
  const rows = Object.entries(table as AnyTable);
  return Object.fromEntries(rows.map(([name, [encode, type]]) => [name, encode(type, valueFor(name))]));
}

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
export async function changeOptions(
  context: LinkContext,
  link: Link,
  options: Options = {},
  ofPort = false,
): Promise<void> {
  const { type } = context.profile.connection;
  const [data, kind, setting] = ofPort
    ? (['portData', type, `${type}-port`] as const)
    : (['kindData', link.kind ?? '', type] as const);
  for (const [name, attribute] of Object.entries(options)) {
    if (!attribute || !differs(refreshed(context, link)[data], attribute)) continue;
    const request = context.platform.kernel.changeLink(link.index, { [data]: { kind, attributes: [attribute] } });
    await naming(`${setting}.${name}`, link, request);
  }
}

/** A link that lacks one of its finer settings still carries traffic, and a boot may depend on it, so this only warns. */
export async function tryOptions(context: LinkContext, link: Link, options: Options, ofPort = false): Promise<void> {
  for (const [name, attribute] of Object.entries(options)) {
    await changeOptions(context, link, { [name]: attribute }, ofPort).catch((error) => {
      if (!(error instanceof SystemError) || !context.platform.kernel.links.has(link.index)) throw error;
      context.log('warning', 'DEVICE', error.message);
    });
  }
}

export const tryPortOptions = (context: LinkContext, port: Link, options: Options): Promise<void> =>
  tryOptions(context, port, options, true);

/** Sets attributes that `LinkChange` has no field for. */
export const setLink = (kernel: Kernel, action: string, index: number, attributes: Attribute[]): Promise<unknown> =>
  kernel.routeRequest(action, RTM_SETLINK, 0, linkMessage(0, index, attributes));
