import { type DeviceFacts, isInterfaceName } from '../net/link.ts';
import { parseMac, sameMac } from '../net/mac.ts';
import { matchesGlob } from '../profile/glob.ts';
import { compileSpecs, type Spec, type SpecList, type Test } from './spec-list.ts';

export type DeviceList = SpecList<DeviceFacts>;

/** Whatever `main.dhcp` says, this is the client in use. */
export const DHCP_PLUGIN = 'internal';

/** `*` and `?` only: a device list has no ranges and no escapes. */
const matchesWildcard = (pattern: string, text: string): boolean =>
  matchesGlob(pattern.replace(/[[\\]/g, '\\$&'), text);

function byName(argument: string): Test<DeviceFacts> {
  const pattern = argument.replace(/^[=~]/, '');
  if (argument.startsWith('=') || !/[*?]/.test(pattern)) return ({ name }) => name === pattern;
  return ({ name }) => matchesWildcard(pattern, name);
}

function byMac(text: string): Test<DeviceFacts> | undefined {
  const wanted = parseMac(text, [6, 8, 20]);
  return wanted === undefined ? undefined : ({ mac }): boolean => mac !== undefined && sameMac(mac, wanted);
}

function byDriver(argument: string): Test<DeviceFacts> {
  const slash = argument.lastIndexOf('/');
  if (slash < 0) return ({ details }) => details.driver === argument;
  const [driver, version] = [argument.slice(0, slash), argument.slice(slash + 1)];
  return ({ details }) => details.driver === driver && matchesWildcard(version, details.driverVersion ?? '');
}

/** A card is known by its first channel, whose three numbers may have leading zeros. */
const firstChannel = (channels: string): string | undefined =>
  /^([\da-f]{1,8})\.([\da-f]{1,8})\.([\da-f]{1,8})(?:,|$)/i
    .exec(channels)
    ?.slice(1)
    .map((part) => Number.parseInt(part, 16))
    .join('.');

function byChannel(argument: string): Test<DeviceFacts> | undefined {
  const wanted = firstChannel(argument);
  if (wanted === undefined) return undefined;
  return ({ details }) => firstChannel(details.s390Subchannels ?? '') === wanted;
}

function compile({ negated, tag, argument, text }: Spec): Test<DeviceFacts> | undefined {
  switch (tag) {
    case 'interface-name':
      return byName(argument);
    case 'mac':
      return byMac(argument);
    case 'type':
      return ({ type }) => type === argument;
    case 'driver':
      return byDriver(argument);
    case 's390-subchannels':
      return byChannel(argument);
    case 'dhcp-plugin':
      return () => argument === DHCP_PLUGIN;
    default:
      if (negated) return undefined;
      // A bare name is literal, so a wildcard in one is a mistake worth a warning.
      return byMac(text) ?? (isInterfaceName(text) && !/[*?]/.test(text) ? byName(`=${text}`) : undefined);
  }
}

export const compileDeviceList = (specs: readonly string[]): DeviceList => compileSpecs(specs, compile);
