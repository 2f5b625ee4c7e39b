import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { compose } from '../../configure/kernel-arguments/compose.ts';
import { selectLinks } from '../../configure/kernel-arguments/links.ts';
import { lookUp, wayTo } from '../../configure/kernel-arguments/way.ts';
import { statedMtuOf } from '../../src/engine/links/index.ts';
import { methodOf } from '../../src/engine/profiles/predicates.ts';
import { normalizeProfile } from '../../src/profile/normalize.ts';
import { uuidFromText } from '../../src/profile/uuid.ts';
import { validateProfile } from '../../src/profile/validate.ts';
import { fuzzOptions } from '../support/fuzz.ts';
import { generated } from '../support/generated.ts';

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const few = (max) => fc.uniqueArray(fc.integer({ min: 2, max: 9 }), { maxLength: max });
const addressing = (...methods) =>
  fc.record({
    method: fc.constantFrom(...methods),
    hosts: few(2),
    hasGateway: fc.boolean(),
    routes: few(3),
    dns: few(2),
  });

const stack = fc.record({
  controller: maybe(fc.constantFrom('bond', 'bridge', 'team', 'bridge on bond')),
  ports: fc.integer({ min: 1, max: 3 }),
  options: fc.constantFrom(
    { mode: '802.3ad', miimon: '100', ad_actor_system: '02:00:5e:10:00:09' },
    { mode: 'active-backup', arp_interval: '50', arp_ip_target: '198.18.0.1,198.18.0.2' },
    { mode: 'active-backup', arp_interval: '50', ns_ip6_target: '2001:db8::1,2001:db8::2' },
  ),
  vlan: maybe(fc.integer({ min: 1, max: 4094 })),
  byMac: fc.boolean(),
  mtu: maybe(fc.integer({ min: 1280, max: 9000 })),
  clonedMac: maybe(fc.constantFrom('02:00:5e:10:00:07', 'stable')),
  4: addressing('manual', 'manual', 'auto', 'disabled'),
  6: addressing('manual', 'auto', 'link-local', 'disabled'),
});

function ipValues(family, { method, hosts, hasGateway, routes, dns }, at) {
  if (method === 'disabled' || method === 'link-local') return { method };
  const on = (network, host) => (family === 4 ? `198.18.${network}.${host}` : `2001:db8:${network + 1}::${host}`);
  const length = family === 4 ? 24 : 64;
  const own = method === 'manual' ? [20, ...hosts] : hosts;
  return {
    method,
    addresses: own.map((host) => ({ address: on(at, host), length })),
    gateway: hasGateway && own.length > 0 ? on(at, 1) : undefined,
    routes: routes.map((network) => ({
      destination: { address: on(10 * at + 10 + network, 0).replace(/::0$/, '::'), length },
      ...(network > 3 && { gateway: on(at, 1) }),
    })),
    dns: dns.map((host) => on(at, 50 + host)),
  };
}

function profilesOf(shape, at) {
  const drafts = [];
  const add = (name, type, settings = {}) => {
    const connection = { id: name, uuid: uuidFromText(name), type, 'interface-name': name };
    drafts.push({ ...settings, connection });
    return drafts.at(-1);
  };
  const count = shape.controller ? shape.ports : 1;
  let top = Array.from({ length: count }, (_, port) => add(`eth${at}${port}`, 'ethernet'));
  if (shape.byMac && count === 1) {
    top[0].connection['interface-name'] = undefined;
    top[0].ethernet = { 'mac-address': `02:00:5e:10:01:0${at}` };
  }
  for (const type of shape.controller?.split(' on ').reverse() ?? []) {
    const settings = { bond: { options: shape.options }, bridge: { stp: false }, team: {} }[type];
    const controller = add(`${type}${at}`, type, { [type]: settings });
    for (const { connection } of top)
      Object.assign(connection, { controller: controller.connection.uuid, 'port-type': type });
    top = [controller];
  }
  if (shape.vlan) {
    Object.assign(top[0], { ipv4: { method: 'disabled' }, ipv6: { method: 'disabled' } });
    top = [add(`v${at}.${shape.vlan}`, 'vlan', { vlan: { id: shape.vlan, parent: top[0].connection.uuid } })];
  }
  Object.assign(top[0], { ipv4: ipValues(4, shape[4], at), ipv6: ipValues(6, shape[6], at) });
  top[0].ethernet = { ...top[0].ethernet, mtu: shape.mtu, 'cloned-mac-address': shape.clonedMac };
  return drafts.map((draft) => normalizeProfile(draft));
}

function linksOf(profiles) {
  const entries = profiles.map((profile) => ({ profile }));
  return selectLinks(
    entries.map((entry) => [entry]),
    entries,
    [],
    [],
  );
}

const networks = fc.array(stack, { minLength: 1, maxLength: 3 }).map((shapes) => shapes.flatMap(profilesOf));

/** What the kernel and the resolver would end up with. With DHCP, no argument switches IPv6 off. */
function networkOf(links) {
  const described = links.map(({ name, parent, controller, profile }) => {
    const families = [4, 6].map((family) => {
      const { addresses = [], gateway, routes = [] } = profile[`ipv${family}`] ?? {};
      const method = methodOf(profile, family);
      const isLeftOn = family === 6 && method === 'disabled' && methodOf(profile, 4) === 'auto';
      return {
        method: isLeftOn ? 'auto' : method,
        addresses,
        gateway,
        routes: routes.map((each) => [each.destination, each.gateway]),
      };
    });
    const { connection, bond, vlan, ethernet } = profile;
    const settings = [connection.type, bond?.options, vlan?.id, statedMtuOf(profile), ethernet?.['cloned-mac-address']];
    return [name, { parent, controller, settings, families }];
  });
  const servers = links.flatMap(({ profile }) => [...(profile.ipv4?.dns ?? []), ...(profile.ipv6?.dns ?? [])]);
  return { links: Object.fromEntries(described), servers: [...new Set(servers)].sort() };
}

function roundTrip(links) {
  const { words, diagnostics } = compose(links);
  assert.deepEqual(
    diagnostics.filter(({ message }) => !/IPv6 stays on|characters/.test(message)),
    [],
  );
  const { profiles, warnings } = generated(words.join(' '));
  assert.deepEqual(warnings, [], words.join(' '));
  const back = linksOf(profiles.map(({ profile }) => profile));
  assert.deepEqual(networkOf(back), networkOf(links), words.join(' '));
  return back;
}

test('the generator, given the arguments, yields the same network', () => {
  const property = fc.property(networks, (profiles) => {
    assert.deepEqual(
      profiles.flatMap((profile) => validateProfile(profile)),
      [],
    );
    roundTrip(linksOf(profiles));
  });
  fc.assert(property, fuzzOptions);
});

test('the arguments for one host reach it over the same link and gateway, and configure no other link', () => {
  const hosts = fc.constantFrom(
    '198.18.0.99',
    '198.18.1.99',
    '198.18.14.9',
    '198.18.12.9',
    '203.0.113.9',
    '2001:db8:1::99',
    '2001:db8:16::9',
    '2001:db8:ff::9',
  );
  const nextHop = (links, host) => {
    const hop = lookUp(links, host);
    return hop && [hop.link.name, hop.route.gateway];
  };
  const property = fc.property(networks, hosts, (profiles, host) => {
    const links = linksOf(profiles);
    const way = wayTo(links, host, false);
    if (!way) return assert.equal(nextHop(links, host), undefined);
    const back = roundTrip(way);
    assert.deepEqual(nextHop(back, host), nextHop(links, host));
    const addressed = back.filter(({ profile }) => [4, 6].some((family) => methodOf(profile, family) !== 'disabled'));
    assert.deepEqual(
      addressed.map(({ name }) => name),
      [nextHop(links, host)[0]],
    );
  });
  fc.assert(property, fuzzOptions);
});

test('what no argument can say is named, and a link that none can make is left out with those on it', () => {
  const profile = (name, type, settings) =>
    normalizeProfile({ ...settings, connection: { id: name, uuid: uuidFromText(name), type, 'interface-name': name } });
  const destination = { address: '203.0.113.0', length: 24 };
  const ipv4 = {
    method: 'manual',
    addresses: [{ address: '198.51.100.20', length: 24 }],
    routes: [
      { destination, attributes: { table: 7 } },
      { destination, metric: 5 },
    ],
    'routing-rules': [{ family: 4, priority: 7, table: 7 }],
  };
  const { words, diagnostics } = compose(
    linksOf([
      profile('storage', 'vlan', { vlan: { id: 42, parent: 'eth0' }, ipv4 }),
      profile('vx0', 'vxlan', { vxlan: { id: 1 } }),
      profile('vx0.5', 'vlan', { vlan: { id: 5, parent: 'vx0' } }),
    ]),
  );
  assert.equal(
    words.join(' '),
    'vlan=eth0.42:eth0 ip=198.51.100.20:::255.255.255.0::eth0.42:on rd.route=203.0.113.0/24::eth0.42 rd.neednet=1',
  );
  assert.deepEqual(
    diagnostics.map(({ severity, subject, message }) => `${severity}: ${subject}: ${message}`),
    [
      'error: vx0: it is left out, as no argument makes a link of type vxlan',
      'error: vx0.5: it is left out, as its parent vx0 is left out',
      'warning: storage: connection.interface-name: the link will be named eth0.42',
      'warning: storage: ipv4.routing-rules: no argument can say this',
      'warning: storage: route 203.0.113.0/24: it is left out, as an argument gives only ordinary routes in the main table',
      'warning: storage: route 203.0.113.0/24: no argument can say its metric',
    ],
  );
});
