import { concatBytes, toUtf8 } from '../base/bytes.ts';
import { encodeDnsName } from '../net/dns-name.ts';

/** The name that a client asks its server to register. The flags are those of `dhcp-hostname-flags`. */
export interface Fqdn {
  readonly name: string;
  readonly serverUpdate?: boolean;
  readonly noUpdate?: boolean;
  /** Sends the name in DNS wire format instead of ASCII. DHCPv6 always does. */
  readonly encoded?: boolean;
}

export const FQDN4_ENCODED = 4;

const wireName = (name: string): Uint8Array => encodeDnsName(name, !name.includes('.'));

/** RFC 4702 §2.1: with N set, S must be clear. */
export function encodeFqdn4({ name, serverUpdate, noUpdate, encoded }: Fqdn): Uint8Array {
  const flags = (noUpdate ? 8 : serverUpdate ? 1 : 0) | (encoded ? FQDN4_ENCODED : 0);
  return concatBytes([[flags, 0, 0], encoded ? wireName(name) : toUtf8(name)]);
}

/** RFC 4704 §4. */
export const encodeFqdn6 = ({ name, serverUpdate, noUpdate }: Fqdn): Uint8Array =>
  concatBytes([[noUpdate ? 4 : serverUpdate ? 1 : 0], wireName(name)]);
