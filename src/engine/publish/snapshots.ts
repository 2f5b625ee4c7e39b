import type { DnsEntry } from '../../dns/entries.ts';
import type { DeviceState } from '../../state/device-state.ts';
import type { DeviceReport, FamilyReport } from '../../state/report.ts';

import type { ActiveConnection, Device } from '../device/device.ts';
import { isDefaultRoute } from '../ip/desired.ts';
import type { FamilyRun } from '../ip/family.ts';
import { asksForAddress, isPort, noteOf } from '../profiles/predicates.ts';

function bootFacts({ stack, profile }: ActiveConnection): Pick<DeviceReport, 'rootPath' | 'nextServer' | 'bootFile'> {
  const lease = stack?.ipv4.lease;
  return {
    rootPath: lease?.rootPath,
    nextServer: noteOf(profile, 'next-server') ?? lease?.nextServer,
    bootFile: lease?.bootFile ?? stack?.ipv6.leaseOptions?.dhcp6_bootfile_url,
  };
}

/** The device's file, as NetworkManager reads it. */
export function deviceState(device: Device, metric: DeviceState['metric']): DeviceState {
  const { link, facts, saved, current, claimed } = device;
  const base = {
    managed: device.userManaged === false ? false : device.managed.managed || undefined,
    owned: device.owned,
    fakePermanentMac: link.permanentMac === undefined ? facts.mac : undefined,
  };
  if (!current || current.ending) return { ...(claimed ? {} : saved), ...base };
  const { stack } = current;
  // Until our own client has one, the lease that we found is still the one in force.
  const leaseOf = (family: 4 | 6): DeviceState['dhcp4'] =>
    stack?.started ? stack.family(family).leaseOptions : current.inherited(family).lease;
  return {
    ...base,
    // NetworkManager takes a UUID here as a reason to activate that profile, carrier or not.
    uuid:
      current.provisional && link.controller === undefined && saved.uuid !== current.uuid ? undefined : current.uuid,
    metric,
    ...bootFacts(current),
    ntpServers: stack?.families.flatMap(({ desired }) => desired.ntpServers),
    dhcp4: leaseOf(4),
    dhcp6: leaseOf(6),
  };
}

function familyReport(run: FamilyRun): FamilyReport {
  const { desired, applier } = run;
  const addresses = [...applier.addresses.values()];
  return {
    method: run.method,
    addresses: addresses.map(({ address, length, peer, origin }) => ({ address, length, peer, origin })),
    gateway: desired.gateway,
    routes: Array.from(applier.routes.values(), (route) =>
      route.validUntil ? { ...route, validUntil: undefined } : route,
    ),
    rules: [...applier.rules.values()],
    nameServers: desired.nameServers,
    searchDomains: desired.searchDomains,
    ntpServers: desired.ntpServers,
    hostname: desired.hostname,
    dhcp: run.leaseOptions,
  };
}

export function deviceReport(activation: ActiveConnection, controller: string | undefined): DeviceReport {
  const { device, profile, stack, entry } = activation;
  const { id, uuid, type } = profile.connection;
  const reportOn = (run: FamilyRun | undefined): FamilyReport | undefined =>
    run && (run.enabled || run.applier.addresses.size + run.applier.rules.size > 0) ? familyReport(run) : undefined;
  const needsNoCarrier = activation.hasLink && !activation.fault && !asksForAddress(profile) && !isPort(profile);
  const ipv6 = reportOn(stack?.ipv6);
  return {
    name: activation.name,
    index: device?.link.index ?? 0,
    ipInterface: activation.ipDevice?.link.name,
    mac: device?.link.mac,
    mtu: device?.link.mtu ?? 0,
    originalMtu: device?.originalMtu,
    profile: { id, uuid, type, path: entry.path },
    state: activation.phase,
    owned: device?.owned ?? false,
    controller,
    steps: activation.timings,
    problem: needsNoCarrier ? undefined : activation.problem,
    ipv4: reportOn(stack?.ipv4),
    ipv6: ipv6 && { ...ipv6, advertised: stack?.ipv6.advertised },
    ...bootFacts(activation),
  };
}

export function dnsEntries(activation: ActiveConnection): DnsEntry[] {
  const { stack, effective, device, ending } = activation;
  if (!stack || !device || (ending && !ending.keep)) return [];
  const { mdns, llmnr, 'dns-over-tls': dnsOverTls, dnssec } = effective.connection;
  const configured = stack.families.filter(
    ({ desired }) => desired.addresses.some(({ origin }) => origin !== 'link-local') || desired.nameServers.length > 0,
  );
  if (configured.length === 0 && stack.started && device.saved.uuid !== undefined) {
    // An empty entry has systemd-resolved forget what an earlier run told it about this link.
    const { name, index } = activation.link;
    const nothing = { nameServers: [], searchDomains: [], options: [], hasDefaultRoute: false, neverDefault: true };
    return [{ name, index, family: 4, priority: 0, ...nothing }];
  }
  return configured.map(({ family, desired, values }) => ({
    name: activation.link.name,
    index: activation.link.index,
    family,
    nameServers: desired.nameServers,
    searchDomains: desired.searchDomains,
    options: values['dns-options'] ?? [],
    priority: values['dns-priority'] ?? 0,
    hasDefaultRoute: desired.routes.some(isDefaultRoute),
    neverDefault: values['never-default'] ?? false,
    mdns,
    llmnr,
    dnsOverTls,
    dnssec,
    networks: desired.addresses,
  }));
}
