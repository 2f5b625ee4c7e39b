import { messageOf } from '../../src/base/errors.ts';
import type { ReadOnlyFiles } from '../../src/base/files.ts';
import { formatPrefix } from '../../src/net/ip.ts';
import { REPORT_PATH } from '../../src/state/paths.ts';
import { type DeviceReport, type FamilyReport, readReport } from '../../src/state/report.ts';
import { wrapped } from './output.ts';
import type { Answer, InspectRequest } from './request.ts';
import { profileShape, routeShape } from './shapes.ts';
import { type DeviceStatus, type FamilyStatus, type LeaseStatus, type Status, statusLines } from './status-text.ts';

function leaseStatus(options: Readonly<Record<string, string>>): LeaseStatus {
  const expiry = new Date(Number(options.expiry) * 1000);
  return {
    server: options.dhcp_server_identifier ?? options.dhcp6_server_id,
    expires: Number.isNaN(expiry.getTime()) ? undefined : expiry.toISOString(),
    options,
  };
}

const familyStatus = (family: FamilyReport): FamilyStatus => ({
  method: family.method,
  addresses: family.addresses.map((entry) => ({
    address: formatPrefix(entry),
    peer: entry.peer,
    origin: entry.origin,
  })),
  gateway: family.gateway,
  routes: family.routes.map(routeShape),
  nameServers: family.nameServers,
  searchDomains: family.searchDomains,
  ntpServers: family.ntpServers,
  hostname: family.hostname,
  lease: family.dhcp && leaseStatus(family.dhcp),
});

const deviceStatus = (device: DeviceReport): DeviceStatus => ({
  name: device.name,
  index: device.index,
  ipInterface: device.ipInterface ?? device.name,
  mac: device.mac,
  mtu: device.mtu,
  state: device.state,
  problem: device.problem,
  profile: profileShape(device.profile, device.profile.path),
  created: device.owned,
  controller: device.controller,
  steps: device.steps.map(({ step, took }) => ({ step, tookMs: Math.round(took) })),
  ipv4: device.ipv4 && familyStatus(device.ipv4),
  ipv6: device.ipv6 && familyStatus(device.ipv6),
  rootPath: device.rootPath,
  nextServer: device.nextServer,
  bootFile: device.bootFile,
});

function whyNoReport(files: ReadOnlyFiles): string {
  try {
    if (files.read(REPORT_PATH)) return `${REPORT_PATH} is damaged; run nm-configure to write it anew`;
  } catch (error) {
    return `${messageOf(error)}; make it readable, or run as root`;
  }
  return 'no run is on record since boot or the last flush; "nm-configure plan" shows what one would do';
}

export function status({ files, clock }: InspectRequest): Answer {
  const report = readReport(files);
  if (!report) {
    const problem = whyNoReport(files);
    const json = { outcome: 'none', mode: null, started: null, tookMs: null, problems: [problem], devices: [] };
    return { status: 1, json, lines: wrapped(problem, 'Unknown: ', '  ') };
  }
  const { outcome, mode, started, took, problems } = report;
  const tookMs = took === undefined ? undefined : Math.round(took);
  const json: Status = { outcome, mode, started, tookMs, problems, devices: report.devices.map(deviceStatus) };
  return { status: outcome === 'ready' ? 0 : 1, json, lines: statusLines(json, clock.wallClock()) };
}
