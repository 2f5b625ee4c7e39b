import { isDomain, isResolverOption, parseNameServer } from '../net/dns-syntax.ts';
import { isGlobalDnsSection } from './intern.ts';
import { SectionReader } from './section-reader.ts';
import { INTERN_PREFIX, type Report, type Sections } from './sections.ts';

export interface GlobalDnsDomain {
  /** `*` stands for every other domain. */
  readonly name: string;
  readonly servers: readonly string[];
  readonly options: readonly string[];
}

/** In the order of dnsconfd's numbers for them. */
export const RESOLVE_MODES = ['backup', 'prefer', 'exclusive'] as const;

export const isAbsolutePath = (text: string): boolean => /^\/[^\p{Cc}]*$/u.test(text);

/** Replaces the devices' search lists and options and, where it has domains, their servers too. */
export interface GlobalDns {
  readonly searches: readonly string[];
  readonly options: readonly string[];
  /** The list is either empty or includes the domain `*`. */
  readonly domains: readonly GlobalDnsDomain[];
  /** Only dnsconfd heeds these two. */
  readonly resolveMode?: (typeof RESOLVE_MODES)[number];
  readonly certificationAuthority?: string;
}

function readUnder(prefix: string, sections: Sections, report: Report): GlobalDns | undefined {
  const names = [...sections.keys()].filter((name) => isGlobalDnsSection(name, prefix));
  if (names.length === 0) return undefined;

  const domains: GlobalDnsDomain[] = [];
  let last: SectionReader | undefined;
  for (const section of names.filter((name) => name !== `${prefix}global-dns`).sort()) {
    const reader = new SectionReader(sections, section, report);
    const name = section.slice(`${prefix}global-dns-domain-`.length);
    const servers = reader.validWords(
      'servers',
      (server) => parseNameServer(server) !== undefined,
      'an address, dns+udp://ADDRESS[:PORT] or dns+tls://ADDRESS[:PORT][#NAME]',
    );
    if (servers.length === 0) continue;
    if (name !== '*' && !isDomain(name)) {
      reader.warn('servers', `'${name}' is no domain, so the section is ignored`, 'end its name in a domain or *');
      continue;
    }
    domains.push({ name, servers, options: reader.words('options') });
    last = reader;
  }
  if (last && !domains.some(({ name }) => name === '*')) {
    const message = 'the global DNS settings are ignored, as they name no servers for other domains';
    last.warn('servers', message, 'add [global-dns-domain-*] with servers=');
    return undefined;
  }

  const reader = new SectionReader(sections, `${prefix}global-dns`, report);
  const resolveMode = reader.choice('resolve-mode', RESOLVE_MODES);
  const parsePath = (text: string): string | undefined => (isAbsolutePath(text) ? text : undefined);
  const certificationAuthority = reader.parsed('certification-authority', parsePath, 'an absolute path');
  return {
    ...(resolveMode && { resolveMode }),
    ...(certificationAuthority && { certificationAuthority }),
    searches: reader.validWords('searches', (word) => isDomain(word.replace(/^~/, '')), 'domain names'),
    options: reader.validWords('options', isResolverOption, 'resolv.conf options such as rotate or timeout:2'),
    domains,
  };
}

/** From the user's files, else as last set over D-Bus. */
export const readGlobalDns = (sections: Sections, report: Report): GlobalDns | undefined =>
  readUnder('', sections, report) ?? readUnder(INTERN_PREFIX, sections, report);
