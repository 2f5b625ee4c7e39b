import { type GlobalDns, RESOLVE_MODES } from '../../../config/global-dns.ts';
import { needs } from '../actions.ts';
import { type BusInterface, type Property, property } from '../bus/interface.ts';
import { type Dictionary, dictionary, variant } from '../bus/message.ts';
import { managerError } from '../errors.ts';
import type { Model } from '../model.ts';
import { NM } from '../names.ts';
import { Fields, unwrap, ValueError } from '../settings/codec.ts';

const listed = (items: readonly string[]): [string, unknown] => ['as', items.length > 0 ? items : undefined];

export const DNS_MANAGER: BusInterface<Model> = {
  name: `${NM}.DnsManager`,
  properties: {
    Mode: property('s', ({ services }) => services.dns.mode),
    RcManager: property('s', ({ services }) => services.dns.rcManager),
    Configuration: property('aa{sv}', ({ services }) =>
      services.dns.configuration.map(({ nameServers, domains, device, priority, isVpn = false }) =>
        dictionary({
          nameservers: ['as', nameServers],
          domains: listed(domains),
          interface: ['s', device],
          priority: ['i', priority],
          vpn: ['b', device === undefined ? undefined : isVpn],
        }),
      ),
    ),
  },
};

function encodeGlobalDns({ searches, options, domains, resolveMode, certificationAuthority }: GlobalDns): Dictionary {
  const entries = domains.map((domain) => [
    domain.name,
    variant('a{sv}', dictionary({ servers: listed(domain.servers), options: listed(domain.options) })),
  ]);
  return dictionary({
    searches: listed(searches),
    options: listed(options),
    domains: ['a{sv}', Object.fromEntries(entries)],
    'resolve-mode': ['s', resolveMode],
    'certification-authority': ['s', certificationAuthority],
  });
}

function listsIn(entries: Dictionary, ...known: string[]): (key: string) => string[] {
  const stray = Object.keys(entries).find((key) => !known.includes(key));
  if (stray !== undefined) throw new ValueError(`'${stray}' is unknown; use ${known.join(', ')}`);
  return (key) => new Fields(entries).get(key, 'as') ?? [];
}

function decodeGlobalDns(entries: Dictionary): GlobalDns {
  try {
    const list = listsIn(entries, 'searches', 'options', 'domains', 'resolve-mode', 'certification-authority');
    const domains = Object.entries(new Fields(entries).get<Dictionary>('domains', 'a{sv}') ?? {}).map(
      ([name, given]) => {
        const own = listsIn(unwrap(given, 'a{sv}', name) as Dictionary, 'servers', 'options');
        return { name, servers: own('servers'), options: own('options') };
      },
    );
    const [mode, certificationAuthority] = ['resolve-mode', 'certification-authority'].map((key) =>
      new Fields(entries).get<string>(key, 's'),
    );
    const resolveMode = RESOLVE_MODES.find((known) => known === mode);
    if (mode !== resolveMode) throw new ValueError(`resolve-mode must be one of ${RESOLVE_MODES.join(', ')}`);
    return { searches: list('searches'), options: list('options'), domains, resolveMode, certificationAuthority };
  } catch (error) {
    throw error instanceof ValueError ? managerError('InvalidArguments', error.message) : error;
  }
}

export const GlobalDnsConfiguration: Property<Model> = {
  signature: 'a{sv}',
  get: ({ services: { config } }) => (config.globalDns ? encodeGlobalDns(config.globalDns) : {}),
  write: {
    access: needs('networking-control', 'settings.modify.global-dns'),
    set: ({ services }, entries: Dictionary) => services.setGlobalDns(decodeGlobalDns(entries)),
  },
};
