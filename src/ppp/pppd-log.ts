// pppd tells only its plug-ins and its log what it has negotiated. A plug-in fits one version of pppd, so we read the log.
import { missingModuleText } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import { type Ip, parseIp } from '../net/ip.ts';

/** What one run of pppd has set up so far. */
export interface Negotiated {
  /** The name of the PPP link. */
  readonly link?: string;
  readonly address?: Ip;
  readonly peer?: Ip;
  readonly nameServers?: readonly Ip[];
  readonly linkLocal?: Ip;
}

export interface PppFailure {
  /** At `start`, something is wrong on this machine. At `log-in`, the password was refused. */
  readonly stage: 'start' | 'log-in' | 'network';
  readonly text: string;
}

export interface Exit {
  readonly status?: number;
  readonly signal?: string;
}

/** From "EXIT STATUS" in pppd(8). */
const EXIT = { options: 2, notRoot: 3, peerNotAuthenticated: 11, notAuthenticated: 19 };

/** Adds what one line of the log says. The result is the same object if it says nothing new. */
export function readLine(known: Negotiated, line: string): Negotiated {
  const link = /^Connect: (\S+) <--> /.exec(line)?.[1];
  if (link !== undefined) return { link };
  const [, whose, kind, text = ''] = /^(local|remote|primary|secondary) +(IP|LL|DNS) address (\S+)$/.exec(line) ?? [];
  const address = parseIp(text, kind === 'LL' ? 6 : 4);
  if (address === undefined) return known;
  if (kind === 'DNS') return { ...known, nameServers: [...new Set([...(known.nameServers ?? []), address])] };
  if (kind === 'LL') return whose === 'local' ? { ...known, linkLocal: address } : known;
  return whose === 'local' ? { ...known, address } : { ...known, peer: address };
}

/** pppd logs this when IPCP or IPV6CP goes down, even if it then negotiates anew. */
export const endsSession = (line: string): boolean => /^(Connect time \d|Connection terminated)/.test(line);

/** The first line that matches, or the pattern's group in it, fit to be shown. */
export function findLine(log: readonly string[], pattern: RegExp): string | undefined {
  const [match] = log.map((line) => pattern.exec(line)).filter(Boolean);
  return match ? printable(match[1] ?? match.input) : undefined;
}

export const lacksModule = (module: string): PppFailure => ({
  stage: 'start',
  text: missingModuleText(module),
});

/** Says why a session did not come about or has ended. `exit` is undefined while pppd still runs. */
export function explain(log: readonly string[], exit: Exit | undefined, user: string): PppFailure {
  const { status, signal } = exit ?? {};
  const said = (pattern: RegExp): string | undefined => findLine(log, pattern);
  const network = (text: string): PppFailure => ({ stage: 'network', text });
  const refusal = said(/^Couldn't open the \/dev\/ppp device: (.*)/);
  if (refusal?.startsWith('No such')) return lacksModule('ppp_generic');
  if (refusal)
    return { stage: 'start', text: `pppd cannot open /dev/ppp (${refusal}); allow it in the unit or container` };
  if (status === EXIT.options || status === EXIT.notRoot)
    return { stage: 'start', text: `pppd did not start: ${said(/pppd: (.*)/)}; check [ppp] and /etc/ppp/options` };
  if (status === EXIT.peerNotAuthenticated)
    return { stage: 'start', text: 'the peer did not authenticate itself, as few providers do; set ppp.noauth=true' };
  const mppe = said(/^MPPE required.*[^.]/);
  if (mppe) return network(`${mppe}; check ppp.require-mppe, which needs MS-CHAP and the module ppp_mppe`);
  if (said(/^No response to PAP|^CHAP authentication timed out/))
    return network('the peer did not answer the log-in; its RADIUS server may be down');
  if (status === EXIT.notAuthenticated || said(/^(PAP|CHAP|MS-CHAP\S*|EAP:) .*authentication fail/)) {
    const message = said(/^(?:Remote message|\S*CHAP authentication failed): (.+)/);
    const text = `the password of "${printable(user)}" was refused${message ? ` (${message})` : ''}`;
    return { stage: 'log-in', text: `${text}; check the user name and the password` };
  }
  const echoes = said(/^No response to (\d+) echo-requests/);
  if (echoes) return network(`the peer did not answer ${echoes} LCP echo requests`);
  const farewell = said(/^\w+ terminated by peer(.*)/);
  if (farewell !== undefined) {
    const fix = /authenticate/.test(farewell) ? '; check that ppp.refuse-* leaves a method that it uses' : '';
    return network(`the peer ended the session${farewell}${fix}`);
  }
  const protocol = said(/^(LCP|IPCP): timeout/);
  if (protocol) return network(`the peer did not finish negotiating ${protocol}`);
  if (said(/^Could not determine local IP/)) return network('the peer gave no IPv4 address; its pool may be empty');
  if (signal) return network(`pppd died of ${signal}`);
  const stopSignal = said(/^Terminating on signal (\d+)/);
  if (stopSignal) return network(`pppd was ended with signal ${stopSignal}`);
  if (said(/^Modem hangup/)) return network('the peer hung up');
  const last = log.length > 0 ? `; its last words were "${printable(log.at(-1) ?? '')}"` : '';
  if (!exit) return network(`pppd is still negotiating${last}`);
  return network(`pppd ${status === undefined ? 'has ended' : `exited with status ${status}`}${last}`);
}
