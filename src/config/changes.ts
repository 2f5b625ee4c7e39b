import { UsageError } from '../base/errors.ts';
import type { Files } from '../base/files.ts';
import { joinList } from '../keyfile/values.ts';
import { isDomain, isResolverOption, parseNameServer } from '../net/dns-syntax.ts';
import type { Mac } from '../net/mac.ts';
import { buildConfig, type Config, type ConfigSource } from './config.ts';
import { type GlobalDns, isAbsolutePath } from './global-dns.ts';
import { isGlobalDnsSection, SET, WAS } from './intern.ts';
import { copySections, formatSections, INTERN_PREFIX, type Sections, sectionIn } from './sections.ts';
import { writeNoAutoDefault } from './state-files.ts';

/** Run-time changes that outlive the daemon. Each returns the new `Config`, or throws and changes nothing. */

const HEADER = `# Changes made at run time, on top of NetworkManager.conf. This file is rewritten: edit that one instead.
# A .set. key stops counting once the key it overrides differs from the matching .was. key.

`;

/** Loading has already reported whatever is wrong with the user's files. */
const rebuilt = (config: Config, update: Partial<ConfigSource>): Config =>
  buildConfig({ ...config.source, ...update }, () => {});

function save(files: Files, config: Config, changes: Sections): Config {
  if (config.source.internFile !== '') files.replace(config.source.internFile, HEADER + formatSections(changes));
  return rebuilt(config, { changes, hasVoidChanges: false });
}

/**
 * Drops run-time changes that the user's files have since overridden. The daemon calls it after each load, because
 * undoing the edit would otherwise bring the old change back.
 */
export const dropVoidChanges = (files: Files, config: Config): Config =>
  config.source.hasVoidChanges ? save(files, config, config.source.changes) : config;

export function setConnectivityEnabled(files: Files, config: Config, enabled: boolean): Config {
  const changes = copySections(config.source.changes);
  const section = sectionIn(changes, 'connectivity');
  const was = config.source.layers.sections.get('connectivity')?.get('enabled');
  if (was) section.set(`${WAS}enabled`, { value: was.value });
  section.set(`${SET}enabled`, { value: String(enabled) });
  return save(files, config, changes);
}

function checkGlobalDns({ searches, options, domains, certificationAuthority = '/' }: GlobalDns): void {
  if (!isAbsolutePath(certificationAuthority)) throw new UsageError('certification-authority must be an absolute path');
  const wrong = [
    ...searches.filter((search) => !isDomain(search.replace(/^~/, ''))),
    ...[options, ...domains.map((domain) => domain.options)].flat().filter((option) => !isResolverOption(option)),
    ...domains.map(({ name }) => name).filter((name) => name !== '*' && !isDomain(name)),
    ...domains.flatMap(({ servers }) => servers).filter((server) => !parseNameServer(server)),
  ];
  if (wrong.length > 0) throw new UsageError(`'${wrong[0]}' is not a valid domain, name server or resolver option`);
  if (domains.length > 0 && !domains.some(({ name, servers }) => name === '*' && servers.length > 0)) {
    throw new UsageError('the global DNS settings name no servers for other domains; add the domain *');
  }
}

/**
 * Stores the global DNS settings, or removes them if `settings` is empty. Throws a `UsageError` if they are invalid, or
 * if the user's files set their own.
 */
export function setGlobalDns(files: Files, config: Config, settings: GlobalDns): Config {
  if ([...config.source.layers.sections.keys()].some((name) => isGlobalDnsSection(name))) {
    throw new UsageError('a configuration file has the global DNS settings; change them there');
  }
  checkGlobalDns(settings);
  const changes = copySections(config.source.changes);
  for (const name of changes.keys()) if (isGlobalDnsSection(name, INTERN_PREFIX)) changes.delete(name);
  const put = (suffix: string, key: string, items: readonly string[]): void => {
    if (items.length === 0) return;
    sectionIn(changes, `${INTERN_PREFIX}global-dns${suffix}`).set(key, { value: joinList(items, ',').slice(0, -1) });
  };
  put('', 'searches', settings.searches);
  put('', 'options', settings.options);
  const texts = { 'resolve-mode': settings.resolveMode, 'certification-authority': settings.certificationAuthority };
  for (const [key, text] of Object.entries(texts))
    if (text) sectionIn(changes, `${INTERN_PREFIX}global-dns`).set(key, { value: text.replaceAll('\\', '\\\\') });
  for (const { name, servers, options } of settings.domains) {
    put(`-domain-${name}`, 'servers', servers);
    put(`-domain-${name}`, 'options', options);
  }
  return save(files, config, changes);
}

/**
 * Keeps a device from getting another automatic profile, once its first was deleted or saved. A device with no
 * permanent MAC address is recorded by name.
 */
export function recordNoAutoDefault(
  files: Files,
  config: Config,
  device: { name: string; permanentMac?: Mac },
): Config {
  const spec = device.permanentMac?.toUpperCase() ?? `interface-name:=${device.name}`;
  const noAutoDefaultSpecs = [...new Set([...config.source.noAutoDefaultSpecs, spec])].sort();
  writeNoAutoDefault(files, config.source.noAutoDefaultFile, noAutoDefaultSpecs);
  return rebuilt(config, { noAutoDefaultSpecs });
}
