import { isBuiltin } from 'node:module';
import { posix } from 'node:path';
import { transformSync } from 'esbuild';

/** From the bottom up. A folder may import only from itself and from the rows before its own. */
const LAYERS: readonly (readonly string[])[] = [
  ['src/base'],
  ['src/net'],
  ['src/platform-api.ts'],
  ['src/keyfile', 'src/protocol', 'src/platform', 'src/cli'],
  ['src/profile', 'src/logging'],
  ['src/config', 'src/platform/system-log.ts'],
  ['src/state', 'src/stores', 'src/identity', 'src/ethtool'],
  ['src/dns', 'src/dispatcher', 'src/supplicant', 'generator'],
  ['src/wifi', 'src/ppp', 'src/sharing', 'src/open-vswitch', 'src/firewalld', 'src/mptcp', 'src/traffic-control'],
  ['src/clat', 'src/sriov', 'src/dcb'],
  ['src/engine/api.ts', 'src/engine/progress.ts', 'src/engine/scheduler.ts'],
  ['src/engine/behavior.ts'],
  ['src/engine/context.ts'],
  ['src/engine/links'],
  ['src/engine/profiles'],
  ['src/engine/ip'],
  ['src/engine/device'],
  ['src/engine/activation'],
  ['src/engine/policy'],
  ['src/engine/readiness', 'src/engine/publish'],
  ['src/engine/core.ts'],
  ['src/engine/engine.ts'],
  ['src/startup'],
  ['configure'],
  ['src/daemon'],
  ['src/online'],
];

/** The only files that may touch the system: `src/platform`, the mains, and the `io` folders. */
const EDGES: readonly RegExp[] = [/^src\/platform\//, /(^|[/-])main\.ts$/, /^src\/(daemon|cli)\/(.*\/)?io\//];

/** Of those, the only ones that may use Node.js. The rest must work on the native build too. */
const NODE_ONLY: readonly RegExp[] = [/^src\/platform\/node\//, /^src\/cli\/io\/yargs-help\.ts$/];

/** Packages that do no I/O and need no addon. */
const PURE_PACKAGES = /^(@noble\/hashes|yargs-parser|ini)(\/|$)/;

/** Help and usage errors are printed where they are made. */
const EXCEPTIONS: Readonly<Record<string, readonly string[]>> = { 'src/cli/command-line.ts': ['console', '#help'] };

/** The native build lacks these, except for `Math.random`, which there starts from the same seed in every process. */
const SYSTEM_GLOBALS = [
  ...['process', 'Buffer', 'require', 'fetch', 'performance', 'console', 'setTimeout', 'setInterval', 'setImmediate'],
  ...['URL', 'Intl', 'structuredClone', 'AbortController', 'crypto', 'Math.random'],
];

const MISSING_METHODS = /\.(localeCompare|normalize)\(/g;

export const SOURCE_FOLDERS = ['src', 'generator', 'configure'];

function layerOf(path: string): { folder: string; rank: number } | undefined {
  const places = LAYERS.flatMap((folders, rank) => folders.map((folder) => ({ folder, rank })));
  return places.find(({ folder }) => path === folder) ?? places.find(({ folder }) => path.startsWith(`${folder}/`));
}

const isEdge = (path: string): boolean => EDGES.some((pattern) => pattern.test(path));
const mayUseNode = (path: string): boolean => isEdge(path) && NODE_ONLY.some((pattern) => pattern.test(path));

function importsOf(source: string): string[] {
  const code = source.replace(/^\s*(\/\/|\/?\*).*$/gm, '');
  const pattern =
    /^(?:import|export)\b[^;'"`=]*?\bfrom\s*['"](.+?)['"]|^import\s*['"](.+?)['"]|\bimport\(\s*['"](.+?)['"]/gm;
  return Array.from(code.matchAll(pattern), (match) => match[1] ?? match[2] ?? match[3] ?? '');
}

const markerOf = (name: string): string => `$system$${name.replace('.', '$')}$`;

/** esbuild replaces a name only where it is the global, not a local, a property or text. */
function globalsOf(source: string): string[] {
  const define = Object.fromEntries(
    SYSTEM_GLOBALS.flatMap((name) => [name, `globalThis.${name}`].map((use) => [use, markerOf(name)])),
  );
  const { code } = transformSync(source, { loader: 'ts', define });
  return SYSTEM_GLOBALS.filter((name) => code.includes(markerOf(name)));
}

function importFault(path: string, specifier: string): string | undefined {
  if (!specifier.startsWith('.')) {
    if (specifier.startsWith('#')) return isEdge(path) ? undefined : `imports ${specifier}, which touches the system`;
    if (mayUseNode(path) || PURE_PACKAGES.test(specifier)) return undefined;
    return `imports ${specifier}, ${isBuiltin(specifier) ? 'a part of Node.js' : 'a package not known to be pure'}`;
  }
  const target = posix.join(posix.dirname(path), specifier);
  if (target === 'package.json') return undefined;
  const [own, other] = [layerOf(path), layerOf(target)];
  if (!own || !other || (other.folder !== own.folder && other.rank >= own.rank)) {
    return `imports ${target}, which is not in a lower layer`;
  }
  return isEdge(target) && !isEdge(path) ? `imports ${target}, which touches the system` : undefined;
}

/** What a source file does against the layers; `path` is from the project's root. */
export function violations(path: string, source: string): string[] {
  if (!layerOf(path)) return [`${path}: is in no layer`];
  const isChecked = (name: string): boolean => !EXCEPTIONS[path]?.includes(name);
  // The platform implements interfaces that their users define, so it may name any type.
  const code = path.startsWith('src/platform/') ? source.replace(/^import type [^;]*;/gm, '') : source;
  const globals = mayUseNode(path) ? [] : globalsOf(source);
  const faults = [
    ...importsOf(code)
      .filter(isChecked)
      .map((specifier) => importFault(path, specifier)),
    ...globals.filter(isChecked).map((name) => `uses the global ${name}`),
    ...Array.from(source.matchAll(MISSING_METHODS), ([, name]) => `calls ${name}, which the native build lacks`),
  ];
  return faults.filter((fault) => fault !== undefined).map((fault) => `${path}: ${fault}`);
}

/** Names each circle of imports among the files. Type imports and `import()` count too. */
export function cycles(sources: ReadonlyMap<string, string>): string[] {
  const found: string[] = [];
  const finished = new Set<string>();
  const visit = (path: string, trail: readonly string[]): void => {
    if (trail.includes(path)) {
      found.push(`${path}: is in a cycle: ${[...trail.slice(trail.indexOf(path)), path].join(' -> ')}`);
    } else if (!finished.has(path)) {
      const relative = importsOf(sources.get(path) ?? '').filter((specifier) => specifier.startsWith('.'));
      for (const specifier of new Set(relative)) visit(posix.join(posix.dirname(path), specifier), [...trail, path]);
      finished.add(path);
    }
  };
  for (const path of sources.keys()) visit(path, []);
  return found;
}
