import type { Diagnostic } from '../../../src/base/diagnostic.ts';
import { baseName } from '../../../src/base/files.ts';
import { snippetFolders } from '../../../src/config/layers.ts';
import { directoryOf } from '../../../src/config/paths.ts';
import { PROFILE_SUFFIX, readProfile } from '../../../src/profile/read.ts';
import { isProfileName } from '../../../src/profile/store.ts';
import type { InspectRequest } from '../request.ts';
import type { Setup } from '../setup.ts';
import {
  absolutePath,
  checkPermissions,
  isConfiguration,
  misnamed,
  misnamedFiles,
  orNothing,
  readNamed,
  storageOf,
} from './files.ts';
import type { Subject } from './subject.ts';

/** What is to be checked, and what reading it has already shown. */
export interface Scope {
  readonly configurationFiles: string[];
  /** This includes the files that gave no profile. */
  readonly profileFiles: string[];
  readonly subjects: Subject[];
  /** These profiles are not checked, but others may refer to them. */
  readonly others: Subject[];
  readonly diagnostics: Diagnostic[];
}

const storedSubjects = ({ profiles, generatedPaths }: Setup): Subject[] =>
  profiles.map(({ profile, path, places }) => ({
    profile,
    path,
    places,
    file: generatedPaths.has(path) ? undefined : path,
  }));

function addProfile(scope: Scope, file: string, path: string, bytes: Uint8Array): void {
  const { profile, places, diagnostics } = readProfile(bytes, path);
  scope.profileFiles.push(file);
  scope.diagnostics.push(...diagnostics.map((diagnostic) => ({ ...diagnostic, file })));
  if (profile) scope.subjects.push({ profile, path, places, file });
}

function wholeMachine(setup: Setup, { configOptions }: InspectRequest): Scope {
  const { files, folders, config, profiles, generatedPaths, fileDiagnostics } = setup;
  const { layers, stateFile } = config.source;
  const isStored = (path: string): boolean => !generatedPaths.has(path);
  const scope: Scope = {
    configurationFiles: [...layers.files, ...layers.disabledFiles].filter(isStored),
    profileFiles: profiles.map(({ path }) => path).filter(isStored),
    subjects: storedSubjects(setup),
    others: [],
    diagnostics: [...fileDiagnostics, ...misnamedFiles(files, folders, configOptions)],
  };
  // A run does not look into a file with the wrong permissions, but one check should show all that is wrong.
  const skipped = fileDiagnostics.filter(({ severity, file = '' }) => severity === 'error' && storageOf(folders, file));
  for (const file of new Set(skipped.map((diagnostic) => diagnostic.file ?? ''))) {
    const bytes = orNothing(() => files.read(file));
    if (bytes) addProfile(scope, file, file, bytes);
  }
  if (!setup.enabled) {
    const [subject, message] = ['main.NetworkingEnabled', 'networking is switched off'];
    scope.diagnostics.push({ severity: 'error', file: stateFile, subject, message, fix: 'set it to true' });
  }
  return scope;
}

function repeatedUuids(subjects: readonly Subject[]): Diagnostic[] {
  const owners = new Map(subjects.map((subject) => [subject.profile.connection.uuid, subject]));
  return subjects.flatMap(({ profile, file, places }): Diagnostic[] => {
    const owner = owners.get(profile.connection.uuid)?.file;
    if (owner === file) return [];
    const [message, fix] = [`${owner} has the same UUID, so only one of them counts`, 'give each its own'];
    return [{ severity: 'warning', file, ...places.get('connection.uuid'), message, fix }];
  });
}

function namedFiles(setup: Setup, { paths, configOptions }: InspectRequest): Scope {
  const { files, folders, config } = setup;
  const scope: Scope = { configurationFiles: [], profileFiles: [], subjects: [], others: [], diagnostics: [] };
  for (const file of new Set(paths)) {
    const bytes = readNamed(files, file);
    if (!(bytes instanceof Uint8Array)) {
      scope.diagnostics.push(bytes);
      continue;
    }
    const path = absolutePath(files, file);
    const storage = storageOf(folders, path);
    const isSnippet = snippetFolders(configOptions).includes(directoryOf(path));
    if (!storage && (isSnippet || path === config.source.layers.mainFile || isConfiguration(path, bytes))) {
      scope.configurationFiles.push(file);
      if (isSnippet && !path.endsWith('.conf')) scope.diagnostics.push(misnamed(file, '.conf'));
      continue;
    }
    addProfile(scope, file, path, bytes);
    scope.diagnostics.push(...checkPermissions(files, file, storage !== undefined));
    if (storage && !isProfileName(baseName(path), storage)) scope.diagnostics.push(misnamed(file, PROFILE_SUFFIX));
  }

  scope.diagnostics.push(...repeatedUuids(scope.subjects));
  // A named file stands in for the stored one that it would replace.
  const names = new Set(scope.profileFiles.map(baseName));
  const uuids = new Set(scope.subjects.map(({ profile }) => profile.connection.uuid));
  for (const stored of storedSubjects(setup)) {
    if (stored.file === undefined) scope.subjects.push(stored);
    else if (!names.has(baseName(stored.file)) && !uuids.has(stored.profile.connection.uuid)) scope.others.push(stored);
  }
  return scope;
}

export const scopeOf = (setup: Setup, request: InspectRequest): Scope =>
  (request.paths.length > 0 ? namedFiles : wholeMachine)(setup, request);
