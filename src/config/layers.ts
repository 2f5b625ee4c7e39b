import { messageOf } from '../base/errors.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import { joinList, parseBoolean, splitList } from '../keyfile/values.ts';
import { compileEnable } from './enable.ts';
import { adviceForUnknownKey, isKnownKey, listSyntaxOf } from './known-keys.ts';
import { ETC_DIRECTORY, RUN_DIRECTORY, VENDOR_DIRECTORY } from './paths.ts';
import {
  type EditableSections,
  INTERN_PREFIX,
  type Report,
  readSections,
  ruleKindOf,
  type Sections,
  type Setting,
  sectionIn,
} from './sections.ts';
import { isListed, joinSpecs, splitSpecs } from './spec-list.ts';
import { NETWORK_MANAGER_VERSION } from './version.ts';

const MAX_FILES_PER_FOLDER = 4096;

/** Warnings about unknown keys are limited, because finding the nearest spelling for each is slow. */
const MAX_KEY_WARNINGS = 100;

export interface LayerPaths {
  /** `--config`. Unlike the default one, this file must exist. */
  readonly config?: string;
  /** `--config-dir`; empty for none. */
  readonly configDir?: string;
  /** `--system-config-dir`; empty for none. */
  readonly systemConfigDir?: string;
}

export interface Layers {
  readonly sections: Sections;
  readonly mainFile: string;
  /** The files that count, in the order read. */
  readonly files: readonly string[];
  /** Those that `[.config] enable` leaves out. */
  readonly disabledFiles: readonly string[];
}

function snippetNames(files: ReadOnlyFiles, folder: string, report: Report): string[] {
  try {
    const names = folder === '' ? [] : files.list(folder).filter((name) => name.endsWith('.conf'));
    if (names.length <= MAX_FILES_PER_FOLDER) return names;
    const message = `it has more than ${MAX_FILES_PER_FOLDER} .conf files`;
    report({ severity: 'error', file: folder, message, fix: 'merge or remove some' });
  } catch (error) {
    report({ severity: 'error', file: folder, message: messageOf(error), fix: 'make it a readable folder' });
  }
  return [];
}

/** Lists each directory's files, except those that a file of the same name in a later directory hides. */
function visibleSnippets(files: ReadOnlyFiles, folders: readonly string[], report: Report): string[][] {
  const listings = folders.map((folder) => snippetNames(files, folder, report));
  const owners = new Map(listings.flatMap((names, at) => names.map((name) => [name, at] as const)));
  return listings.map((names, at) =>
    names.filter((name) => owners.get(name) === at).map((name) => `${folders[at]?.replace(/\/$/, '')}/${name}`),
  );
}

export function isEnabled(sections: Sections, tags: readonly string[], report: Report): boolean {
  const enable = sections.get('.config')?.get('enable');
  if (!enable) return true;
  const plain = parseBoolean(enable.value);
  if (plain !== undefined) return plain;
  const list = compileEnable(splitSpecs(enable.value));
  for (const spec of list.malformed) {
    const fix = 'use true, false, env:TAG, nm-version:X.Y, nm-version-min:X.Y or nm-version-max:X.Y';
    const { file, line } = enable;
    report({ severity: 'warning', file, line, subject: '.config.enable', message: `'${spec}' never matches`, fix });
  }
  return isListed(list, { version: NETWORK_MANAGER_VERSION, tags });
}

/** `key+=` and `key-=`. They do nothing to a key that is no list. */
function editList(section: Map<string, Setting>, name: string, written: string, edit: Setting): void {
  const key = written.slice(0, -1).trimEnd();
  const syntax = listSyntaxOf(name, key);
  if (syntax === undefined) return;
  const split = (raw: string): string[] => (syntax === 'specs' ? splitSpecs(raw) : splitList(raw, ','));
  const [before, named] = [split(section.get(key)?.value ?? ''), new Set(split(edit.value))];
  const items = written.endsWith('+') ? [...new Set([...before, ...named])] : before.filter((item) => !named.has(item));
  // An empty list of devices or plug-ins means "none". Any other list that ends up empty gets its default back.
  if (items.length === 0 && syntax === 'words' && key !== 'plugins') section.delete(key);
  else section.set(key, { ...edit, value: syntax === 'specs' ? joinSpecs(items) : joinList(items, ',').slice(0, -1) });
}

type KeyReport = (section: string, key: string, setting: Setting) => void;

/**
 * Warns of quotes and trailing comments. Other formats strip them, but for NetworkManager and us they are part of the
 * value.
 */
function markFault(value: string): [message: string, fix: string] | undefined {
  if (/^(["']).*\1$/.test(value)) return ['the quotes count as part of the value', 'remove them'];
  return /\s#/.test(value) ? ['the comment counts as part of the value', 'put it on a line of its own'] : undefined;
}

export function mergeLayer(merged: EditableSections, layer: Sections, reportKey: KeyReport): void {
  for (const [key, setting] of layer.get('.config') ?? []) reportKey('.config', key, setting);
  const wanted = [...layer].filter(([name]) => name !== '.config' && !name.startsWith(INTERN_PREFIX));
  // Rules are consulted last to first, but within a file the top one must win, so a file's rules are added in reverse.
  // A section that an earlier file has keeps its place.
  const rules = wanted.filter(([name]) => ruleKindOf(name)).reverse();
  for (const [name, settings] of [...wanted.filter(([name]) => !ruleKindOf(name)), ...rules]) {
    const section = sectionIn(merged, name);
    for (const [key, setting] of settings) {
      if (/^\.(was$|was\..|set\..)/.test(key)) continue;
      reportKey(name, key, setting);
      if (/.[+-]$/.test(key)) editList(section, name, key, setting);
      else section.set(key, setting);
    }
  }
}

function keyFault(section: string, key: string, value: string): [message: string, fix: string] | undefined {
  const isEdit = /.[+-]$/.test(key);
  if (isEdit && listSyntaxOf(section, key.slice(0, -1).trimEnd()) === undefined) {
    return [`${key.at(-1)}= is only for lists of devices, connections, plug-ins and log domains`, 'use ='];
  }
  return isEdit || isKnownKey(section, key) ? markFault(value) : ['unknown key', adviceForUnknownKey(section, key)];
}

/** Returns a callback that is given every key, and warns of those that are probably mistakes. */
export function keyReporter(report: Report): KeyReport {
  let count = 0;
  return (section, key, { value, file, line }) => {
    const fault = count < MAX_KEY_WARNINGS && keyFault(section, key, value);
    if (!fault) return;
    count++;
    report({ severity: 'warning', file, line, subject: `${section}.${key}`, message: fault[0], fix: fault[1] });
  };
}

export const snippetFolders = ({
  systemConfigDir = `${VENDOR_DIRECTORY}/conf.d`,
  configDir = `${ETC_DIRECTORY}/conf.d`,
}: LayerPaths): string[] => [systemConfigDir, `${RUN_DIRECTORY}/conf.d`, configDir];

/** Merges the vendor's and the run-time snippets, the main file and the administrator's snippets, in that order. */
export function readLayers(files: ReadOnlyFiles, paths: LayerPaths, tags: readonly string[], report: Report): Layers {
  const [vendor = [], runtime = [], local = []] = visibleSnippets(files, snippetFolders(paths), report);
  const sections: EditableSections = new Map();
  const read: string[] = [];
  const disabledFiles: string[] = [];
  const reportKey = keyReporter(report);

  const add = (file: string, layer: Sections): void => {
    mergeLayer(sections, layer, reportKey);
    read.push(file);
  };
  const addSnippet = (file: string): void => {
    const layer = readSections(files, file, report);
    if (layer && isEnabled(layer, tags, report)) add(file, layer);
    else if (layer) disabledFiles.push(file);
  };
  const addMainFile = (file: string): boolean => {
    let found = false;
    const layer = readSections(files, file, (diagnostic) => {
      found = true;
      report(diagnostic);
    });
    if (layer) add(file, layer);
    return found || layer !== undefined;
  };

  for (const file of [...vendor, ...runtime]) addSnippet(file);
  const usual = `${ETC_DIRECTORY}/NetworkManager.conf`;
  // NetworkManager still prefers nm-system-settings.conf, the file's original name, if it exists.
  const candidates = paths.config === undefined ? [`${ETC_DIRECTORY}/nm-system-settings.conf`, usual] : [paths.config];
  const mainFile = candidates.find(addMainFile);
  if (mainFile === undefined && paths.config !== undefined) {
    report({
      severity: 'error',
      file: paths.config,
      message: 'no such file',
      fix: 'correct --config, or leave it out',
    });
  }
  for (const file of local) addSnippet(file);
  return { sections, mainFile: mainFile ?? paths.config ?? usual, files: read, disabledFiles };
}
