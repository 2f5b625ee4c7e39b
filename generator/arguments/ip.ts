import { familyOf } from '../../src/net/ip.ts';
import { type Argument, oneOf, type Warn } from '../argument.ts';
import type { Context } from '../context.ts';
import { addAddress, addNameServer, type Draft, ipOf } from '../draft.ts';
import { SINGLE } from '../drafts.ts';
import { readDeviceTree } from '../firmware/device-tree.ts';
import { applyIbftEntry, findIbftEntry, readIbftDrafts } from '../firmware/ibft.ts';
import { applyMethod } from './ip-methods.ts';
import { type IpRequest, parseIpRequest } from './ip-syntax.ts';
import { lastValid, type Named } from './options.ts';

export function readBootFirmware({ drafts, sysfs }: Context, warn: Warn): void {
  const found = [...readIbftDrafts(sysfs), ...readDeviceTree(sysfs)];
  if (found.length === 0) warn('the firmware describes no usable network card', 'check its iSCSI boot settings');
  for (const draft of found) drafts.add(draft);
}

function applyServers(draft: Draft, { address, server, gateway, nameServers, ntpServer }: IpRequest, warn: Warn): void {
  if (gateway !== undefined) {
    ipOf(draft, familyOf(gateway)).gateway = gateway;
    draft.blame.set(gateway, warn);
  }
  for (const nameServer of nameServers ?? []) {
    addNameServer(draft, nameServer);
    draft.blame.set(nameServer, warn);
  }
  const ntpServers = draft.extras['ntp-servers']?.split(' ') ?? [];
  if (ntpServer !== undefined) draft.extras['ntp-servers'] = [...new Set([...ntpServers, ntpServer])].join(' ');
  if (server === undefined) return;
  draft.extras['next-server'] = server;
  if (address?.length !== 32 || gateway !== undefined || familyOf(address.address) !== 4 || familyOf(server) !== 4)
    return;
  if (draft.ipv4.addresses?.[0]?.address === address.address) draft.extras.peer = server;
  else warn(`only a device's first address can have the peer '${server}'`, 'put this argument first');
}

export function readIp(argument: Argument, context: Context): void {
  const { warn } = argument;
  const request = parseIpRequest(argument);
  if (!request) return;
  const { device, method, address, hostname } = request;
  context.hostname = hostname ?? context.hostname;
  context.bootServer = request.server ?? context.bootServer;
  if (method === 'ibft' && !device) {
    readBootFirmware(context, warn);
    return;
  }
  const entry = method === 'ibft' && device ? findIbftEntry(context.sysfs, device, warn) : undefined;
  if (entry === 'unusable') return;

  const draft = device ? context.drafts.forDevice(device, warn) : context.drafts.forAnyDevice(warn);
  if (address) {
    // Two cards must not come up with the same address.
    draft.connection['multi-connect'] = SINGLE;
    Object.assign(ipOf(draft, familyOf(address.address)), { method: 'manual', 'may-fail': false });
    addAddress(draft, address);
    draft.blame.set(address.address, warn);
  }
  applyMethod(draft, { method, isStatic: address !== undefined }, context.options.requiredTimeout, warn);
  draft.blame.set(method, warn);
  if (entry) applyIbftEntry(draft, entry);
  applyServers(draft, request, warn);
  for (const ip of [draft.ipv4, draft.ipv6]) ip['dhcp-hostname'] = hostname ?? ip['dhcp-hostname'];
  draft.ethernet.mtu = request.mtu ?? draft.ethernet.mtu;
  draft.ethernet['cloned-mac-address'] = request.clonedMac ?? draft.ethernet['cloned-mac-address'];
}

/** With `rd.net.ipv6-off=ignore`, a static IPv4 address leaves IPv6 to the kernel, as klibc's ipconfig does. */
export function readIpv6Off(named: Named, { drafts }: Context): void {
  if (lastValid(named('rd.net.ipv6-off'), (argument) => oneOf(argument, ['disabled', 'ignore'])) !== 'ignore') return;
  for (const { ipv4, ipv6 } of drafts.all) {
    if (ipv6.method === 'disabled' && ipv4.method !== 'disabled') ipv6.method = 'ignore';
  }
}
