import type { Diagnostic } from '../base/diagnostic.ts';
import { messageOf } from '../base/errors.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import { escapeValue } from '../keyfile/values.ts';
import type { ConfigSource } from './config.ts';
import { buildConfig, type Config, type QuitMode, readQuitMode } from './config.ts';
import { NETWORK_SCRIPTS, uncontrolledDevices } from './ifcfg.ts';
import { INTERFACES_FILE, ifupdownDevices } from './ifupdown.ts';
import { currentChanges } from './intern.ts';
import { type LayerPaths, type Layers, readLayers } from './layers.ts';
import { STATE_DIRECTORY } from './paths.ts';
import { SectionReader } from './section-reader.ts';
import { asWarnings, copySections, type Report, readSections, type Sections, sectionIn } from './sections.ts';
import { readNoAutoDefault } from './state-files.ts';

/** Named after the flags that give them. */
export interface ConfigOptions extends LayerPaths {
  /** Empty for none. */
  readonly internConfig?: string;
  readonly stateFile?: string;
  /** The state file's path. */
  readonly noAutoDefault?: string;
  readonly plugins?: string;
  readonly configureAndQuit?: QuitMode;
  readonly connectivityUri?: string;
  readonly connectivityInterval?: number;
  readonly connectivityResponse?: string;
  /** The mode to use if neither the flag nor a file says `initrd` or `true`. The daemon passes none. */
  readonly defaultMode?: QuitMode;
  /** `NM_CONFIG_ENABLE_TAG`. The initrd mode adds `initrd` by itself. */
  readonly tag?: string;
}

export interface LoadedConfig {
  /** Usable even after an error, but then it lacks what could not be read. */
  readonly config: Config;
  /** An error is a file that cannot be read or parsed; a bad key or value is a warning. */
  readonly diagnostics: readonly Diagnostic[];
}

function withFlags(layers: Layers, options: ConfigOptions): Layers {
  const sections = copySections(layers.sections);
  const set = (section: string, key: string, value: string | number | undefined): void => {
    if (value !== undefined) sectionIn(sections, section).set(key, { value: escapeValue(String(value)) });
  };
  set('main', 'plugins', options.plugins);
  set('main', 'configure-and-quit', options.configureAndQuit);
  set('connectivity', 'uri', options.connectivityUri || undefined);
  set('connectivity', 'interval', options.connectivityInterval);
  set('connectivity', 'response', options.connectivityResponse || undefined);
  return { ...layers, sections };
}

/**
 * A file can select the initrd mode, which in turn enables the files with `enable=env:initrd`. So the files may be read
 * twice.
 */
function readForMode(files: ReadOnlyFiles, options: ConfigOptions, diagnostics: Diagnostic[]): Layers {
  const { tag = '', defaultMode = 'no' } = options;
  const read = (mode: QuitMode): Layers => {
    diagnostics.length = 0;
    const tags = mode === 'initrd' ? [tag, 'initrd'] : [tag];
    const layers = readLayers(files, options, tags, (diagnostic) => diagnostics.push(diagnostic));
    return withFlags(layers, options);
  };
  const assumed = options.configureAndQuit ?? defaultMode;
  const layers = read(assumed);
  const chosen = readQuitMode(new SectionReader(layers.sections, 'main', () => {}), defaultMode);
  return (chosen === 'initrd') === (assumed === 'initrd') ? layers : read(chosen);
}

type PluginFindings = Pick<ConfigSource, 'ifupdownDevices' | 'uncontrolledDevices' | 'profilePlugins'>;

/** Which of the plug-ins in `plugins=` give profiles, and which devices their files keep from us. */
function consultPlugins(files: ReadOnlyFiles, sections: Sections, report: Report): PluginFindings {
  const plugins = new SectionReader(sections, 'main', report).words('plugins');
  const [hasIfupdown, hasIfcfg] = [plugins.includes('ifupdown'), plugins.includes('ifcfg-rh')];
  const isManaged = hasIfupdown && Boolean(new SectionReader(sections, 'ifupdown', report).boolean('managed'));
  const attempt = <Device>(file: string, read: () => Device[]): Device[] => {
    try {
      return read();
    } catch (error) {
      report({ severity: 'warning', file, message: messageOf(error), fix: 'make it readable' });
      return [];
    }
  };
  const leftToIfupdown = (): string[] => ifupdownDevices(files, asWarnings(report));
  return {
    ifupdownDevices: new Set(hasIfupdown && !isManaged ? attempt(INTERFACES_FILE, leftToIfupdown) : []),
    uncontrolledDevices: hasIfcfg ? attempt(NETWORK_SCRIPTS, () => uncontrolledDevices(files)) : [],
    profilePlugins: [...(isManaged ? ['ifupdown' as const] : []), ...(hasIfcfg ? ['ifcfg-rh' as const] : [])],
  };
}

const sizeOf = (sections: Sections): number => [...sections.values()].reduce((sum, { size }) => sum + size + 1, 0);

/** Reads every layer of NetworkManager.conf. Writes nothing and never throws. */
export function loadConfig(files: ReadOnlyFiles, options: ConfigOptions = {}): LoadedConfig {
  const {
    internConfig: internFile = `${STATE_DIRECTORY}/NetworkManager-intern.conf`,
    stateFile = `${STATE_DIRECTORY}/NetworkManager.state`,
    noAutoDefault: noAutoDefaultFile = `${STATE_DIRECTORY}/no-auto-default.state`,
    defaultMode = 'no',
  } = options;
  const diagnostics: Diagnostic[] = [];
  const report: Report = (diagnostic) => diagnostics.push(diagnostic);
  const layers = readForMode(files, options, diagnostics);
  const intern: Sections = (internFile !== '' && readSections(files, internFile, asWarnings(report))) || new Map();
  const changes = currentChanges(intern, layers.sections);
  const source = {
    layers,
    changes,
    hasVoidChanges: sizeOf(changes) < sizeOf(intern),
    noAutoDefaultSpecs: readNoAutoDefault(files, noAutoDefaultFile, report),
    ...consultPlugins(files, layers.sections, report),
    defaultMode,
    internFile,
    stateFile,
    noAutoDefaultFile,
  };
  return { config: buildConfig(source, report), diagnostics };
}
