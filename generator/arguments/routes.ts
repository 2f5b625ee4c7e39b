import {
  anyAddress,
  familyOf,
  formatPrefix,
  hostPrefix,
  isAnyAddress,
  parseIp,
  parsePrefix,
} from '../../src/net/ip.ts';
import type { Route } from '../../src/net/ip-config.ts';
import type { Argument, Warn } from '../argument.ts';
import { addNameServer, type Draft, ipOf, takesNameServers } from '../draft.ts';
import { type Drafts, parseDevice } from '../drafts.ts';
import { Fields, unbracket } from '../fields.ts';

const FORM = 'rd.route=NETWORK/LENGTH:GATEWAY:INTERFACE';
const IP6_EXAMPLE = 'rd.route=[2001:db8:9::/48]:[2001:db8::1]:eth0';

function parseRouteFields(networkText: string, gatewayText: string, warn: Warn): Route | undefined {
  const gateway = parseIp(gatewayText);
  const implied = networkText === '' && gateway !== undefined ? hostPrefix(anyAddress(familyOf(gateway))) : undefined;
  const destination = implied ?? parsePrefix(networkText);
  if (!destination) {
    warn(`ignoring the route: '${networkText}' is not a network`, `write ${FORM}, or for IPv6 ${IP6_EXAMPLE}`);
    return undefined;
  }
  const family = familyOf(destination.address);
  if (gatewayText !== '' && (gateway === undefined || familyOf(gateway) !== family)) {
    warn(
      `ignoring the route: the gateway '${gatewayText}' is not an IPv${family} address`,
      "use one of the network's family",
    );
    return undefined;
  }
  if (implied) warn(`an empty network means ${formatPrefix(implied)}`, 'for a default route write 0.0.0.0/0 or [::/0]');
  return gateway === undefined || isAnyAddress(gateway) ? { destination } : { destination, gateway };
}

/** With no interface, the route goes to `bootdev=`, else to the first profile that is not a port. */
export function readRoute({ value, warn }: Argument, drafts: Drafts, bootDraft?: Draft): void {
  const fields = new Fields(value);
  const bareNetwork = /^[0-9a-f]{1,4}:[0-9a-f]{0,4}:/i.test(value);
  const networkText = fields.next();
  if (bareNetwork || fields.unbracketedAddresses().length > 0) {
    const field = bareNetwork ? 'network' : 'gateway';
    warn(`ignoring the route: its ${field} has no brackets`, `put an IPv6 address in brackets, as in ${IP6_EXAMPLE}`);
    return;
  }
  const route = parseRouteFields(networkText, fields.next(), warn);
  const deviceText = fields.device();
  fields.warnOfRest(warn, FORM);
  const device = deviceText === '' ? undefined : parseDevice(deviceText, warn);
  const draft = device
    ? drafts.forDevice(device, warn)
    : (bootDraft ?? drafts.all.find(({ port }) => !port) ?? drafts.forAnyDevice(warn));
  if (!route) return;
  const ip = ipOf(draft, familyOf(route.destination.address));
  const isSame = ({ destination, gateway }: Route): boolean =>
    gateway === route.gateway && formatPrefix(destination) === formatPrefix(route.destination);
  if (!ip.routes?.some(isSame)) ip.routes = [...(ip.routes ?? []), route];
  if (draft.port) warn(`'${draft.name}' is a port and takes no routes`, `name '${draft.port.controller.name}' instead`);
  else if (ip.method === 'disabled') {
    const family = `IPv${familyOf(route.destination.address)}`;
    warn(`the route has no effect, as ${family} is off on '${draft.name}'`, `add an ip= argument for ${family}`);
  }
}

const MAX_NAME_SERVERS = 64;

/** Each goes to every profile that has its family switched on. */
export function readNameServers(args: readonly Argument[], drafts: Drafts): void {
  args[MAX_NAME_SERVERS]?.warn(`ignoring this and later name servers: the limit is ${MAX_NAME_SERVERS}`);
  for (const { value, warn } of args.slice(0, MAX_NAME_SERVERS)) {
    const server = parseIp(unbracket(value));
    if (server === undefined) {
      warn(`ignoring the name server '${value}'`, 'give one IPv4 or IPv6 address in each nameserver=');
      continue;
    }
    const takers = drafts.all.filter((draft) => !draft.port && takesNameServers(ipOf(draft, familyOf(server))));
    for (const draft of takers) addNameServer(draft, server);
    if (takers.length === 0) {
      warn(
        `no ip= argument switches IPv${familyOf(server)} on, so this is not used`,
        `add one, or write rd.net.dns=${server}`,
      );
    }
  }
}
