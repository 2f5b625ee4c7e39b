// Turns a profile into the text of a pppd options file. Nothing here depends on what carries the session.
import { toUtf8 } from '../base/bytes.ts';
import { seconds } from '../base/time.ts';
import { type Profile, valueOf } from '../profile/profile.ts';

/** Failures that lie in the network are reported only after this long. */
export const DIAL_TIMEOUT = seconds(30);

/** PAP gives the name and the password one length byte each, and pppd cuts longer ones short in silence. */
export const MAX_CREDENTIAL_BYTES = 255;

/** Without echo requests, a session whose other end has vanished would never be dialled again. */
const DEFAULT_ECHO = { interval: 20, failure: 3 };

/** The switches of `[ppp]` that pppd knows by the same names. */
const SWITCHES = [
  'crtscts',
  'mppe-stateful',
  'nobsdcomp',
  'nodeflate',
  'refuse-chap',
  'refuse-eap',
  'refuse-mschap',
  'refuse-pap',
  'require-mppe',
  'require-mppe-128',
] as const;

/** Makes any text one word of an options file. pppd reads three octal digits after a backslash as one byte. */
export function quote(text: string): string {
  const escaped = Array.from(toUtf8(text), (byte) => {
    const character = String.fromCharCode(byte);
    return /[\w.@-]/.test(character) ? character : `\\${byte.toString(8).padStart(3, '0')}`;
  });
  return `"${escaped.join('')}"`;
}

function addressOptions({ ipv4, ipv6 }: Profile): string[] {
  const own = ipv4?.method === 'manual' ? ipv4.addresses?.[0]?.address : undefined;
  const ofIpv4 = [own ? `${own}:` : 'noipdefault', 'ipcp-accept-local', 'ipcp-accept-remote', 'usepeerdns'];
  return [
    ...(ipv4?.method === 'disabled' ? ['noip'] : ofIpv4),
    ...(ipv6?.method === 'disabled' || ipv6?.method === 'ignore' ? ['noipv6'] : ['+ipv6', 'ipv6cp-accept-local']),
  ];
}

/** The options for `[ppp]` and the address families, one to a line. They overrule those of /etc/ppp/options. */
export function pppOptions(profile: Profile, defaultMtu: number): string[] {
  const { ppp = {} } = profile;
  const { 'lcp-echo-interval': interval = 0, 'lcp-echo-failure': failure = 0 } = ppp;
  const echo = interval > 0 ? { interval, failure } : { ...DEFAULT_ECHO, failure: failure || DEFAULT_ECHO.failure };
  return [
    ...['nodetach', 'nopersist', 'nodefaultroute', 'logfd 1', 'hide-password'],
    // Debian's ip-up scripts leave resolv.conf alone when they see this prefix.
    'ipparam /org/freedesktop/NetworkManager/PPP/0',
    valueOf(profile, 'ppp', 'noauth') ? 'noauth' : 'auth',
    ...SWITCHES.filter((name) => ppp[name]),
    ...(ppp['refuse-mschapv2'] ? ['refuse-mschap-v2'] : []),
    ...(ppp['no-vj-comp'] ? ['novj'] : []),
    ...(ppp.baud ? [String(ppp.baud)] : []),
    `mtu ${ppp.mtu || defaultMtu}`,
    `mru ${ppp.mru || Math.max(ppp.mtu ?? 0, defaultMtu)}`,
    `lcp-echo-interval ${echo.interval}`,
    `lcp-echo-failure ${echo.failure}`,
    ...addressOptions(profile),
  ];
}
