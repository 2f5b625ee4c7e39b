import { messageOf } from '../base/errors.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import { changeFilter, defaultFilter } from '../logging/filter.ts';
import { isApplied } from '../profile/schema/index.ts';
import { buildConfig, type Config } from './config.ts';
import { DHCP_PLUGIN } from './device-list.ts';
import { isGlobalDnsSection } from './intern.ts';
import { isEnabled, keyReporter, mergeLayer } from './layers.ts';
import { SectionReader } from './section-reader.ts';
import { copySections, INTERN_PREFIX, type Report, readSections, type Sections } from './sections.ts';

/** The plug-ins whose files we do not read, and where those are. */
const FOREIGN_PLUGINS: Readonly<Record<string, string>> = {
  'ifcfg-suse': '/etc/sysconfig/network',
};

const NOT_APPLIED = ['this is not applied', 'remove it, or use NetworkManager if the machine needs it'] as const;

function reviewMain(main: SectionReader): void {
  const client = main.text('dhcp');
  if (client && client !== DHCP_PLUGIN) {
    main.warn('dhcp', `the built-in client is used, not ${client}`, "move that client's options to the profiles");
  }
  for (const plugin of main.words('plugins').filter((name) => Object.hasOwn(FOREIGN_PLUGINS, name))) {
    main.warn('plugins', `the profiles in ${FOREIGN_PLUGINS[plugin]} are not read`, 'convert them to keyfiles');
  }
}

function reviewLogging(logging: SectionReader): void {
  for (const key of ['level', 'domains'] as const) {
    const text = logging.text(key) ?? '';
    try {
      const { unknownDomains } = changeFilter(
        defaultFilter(),
        key === 'level' ? text : '',
        key === 'level' ? '' : text,
      );
      for (const name of unknownDomains)
        logging.warn(key, `'${name}' is not a log domain`, 'use one such as DHCP4 or ALL');
    } catch (error) {
      logging.warn(key, messageOf(error));
    }
  }
}

/** Warns of keys that have no effect. Only `check` does so and not a run, because distributions ship some of them. */
function reviewUnapplied({ sections, connectionRules }: Config, usesDnsconfd: boolean, report: Report): void {
  const reader = (name: string): SectionReader => new SectionReader(sections, name, report);
  reviewMain(reader('main'));
  reviewLogging(reader('logging'));
  for (const key of ['resolve-mode', 'certification-authority']) {
    if (reader('global-dns').raw(key) && !usesDnsconfd)
      reader('global-dns').warn(key, 'only dnsconfd heeds this', 'set dns=dnsconfd in [main], or remove it');
  }
  for (const { section, values } of connectionRules) {
    for (const property of values) {
      const { setting, name, row, value } = property;
      // Defaults for radios matter only to profiles that get a warning of their own.
      const isWired = ['connection', 'ethernet', 'ipv4', 'ipv6', 'hostname'].includes(setting);
      if (isWired && !isApplied(property) && value !== undefined && value !== row.default) {
        reader(section).warn(`${setting}.${name}`, ...NOT_APPLIED);
      }
    }
  }
}

function reviewReserved(layer: Sections, isMain: boolean, report: Report): void {
  if (isMain && layer.get('.config')?.has('enable')) {
    new SectionReader(layer, '.config', report).warn('enable', 'the main file is always read', 'use a file in conf.d');
  }
  for (const name of [...layer.keys()].filter((section) => section.startsWith(INTERN_PREFIX))) {
    const reader = new SectionReader(layer, name, report);
    for (const key of reader.keys()) reader.warn(key, 'this section counts only in the internal file', 'remove it');
  }
}

/**
 * Reports all that is wrong with one file, even where it is switched off or a later file overrides it, and gives
 * its own settings. `config` is the machine's, whose global DNS domains the file may add to.
 */
export function reviewFile(files: ReadOnlyFiles, config: Config, file: string, report: Report): Sections {
  const layer = readSections(files, file, report);
  if (!layer) return new Map();
  isEnabled(layer, [], report);
  reviewReserved(layer, file === config.source.layers.mainFile, report);
  const sections = copySections(new Map([...config.sections].filter(([name]) => isGlobalDnsSection(name))));
  mergeLayer(sections, layer, keyReporter(report));
  const own: Report = (diagnostic) => void (diagnostic.file === file && report(diagnostic));
  const source = { ...config.source, layers: { ...config.source.layers, sections }, changes: new Map() };
  const reviewed = buildConfig(source, own);
  reviewUnapplied(reviewed, (reviewed.main.dns ?? config.main.dns) === 'dnsconfd', own);
  return sections;
}
