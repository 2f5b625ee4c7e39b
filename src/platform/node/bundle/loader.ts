// The only code in a bundle that Node.js itself compiles. See docs/platform.md.
import { lstatSync, readFileSync, renameSync, statSync, writeFileSync, writeSync } from 'node:fs';
import { Script } from 'node:vm';
import type { Bundle, Layout, Part } from './bundle.ts';

declare const LAYOUT: Layout;
/** Its body is the parts, as comments. */
declare function PARTS(): void;

const layout = LAYOUT;
// V8 gives a view of the text that Node.js has read, so nothing is copied, and no upgrade can take the parts away.
const parts = PARTS.toString();
const owner = statSync(__filename);
const cachePath = `${__filename}.cache`;
/** V8 checks its own version and flags, but of the source only the length. */
const cacheLabel = `${layout.id} ${process.arch} ${process.version}`.padEnd(64);
const libraries = new Map<string, unknown>();

const textOf = ({ offset, length }: Part): string => parts.slice(offset, offset + length);

function unpack(name: string): Buffer {
  const part = layout.packed[name];
  if (!part) throw new Error(`${__filename} does not contain ${name}`);
  const zlib: typeof import('node:zlib') = require('node:zlib');
  return zlib.brotliDecompressSync(Buffer.from(textOf(part), 'base64'), { chunkSize: part.size + 64 });
}

function trustedSize(path: string): number | undefined {
  const info = lstatSync(path, { throwIfNoEntry: false });
  const trusted = info?.isFile() && (info.uid === owner.uid || info.uid === 0) && !(info.mode & ~owner.mode & 0o022);
  return trusted ? info?.size : undefined;
}

function readCache(): Buffer | undefined {
  try {
    if (!trustedSize(cachePath)) return undefined;
    const bytes = readFileSync(cachePath);
    const matches = bytes.toString('latin1', 0, cacheLabel.length) === cacheLabel;
    return matches ? bytes.subarray(cacheLabel.length) : undefined;
  } catch {
    return undefined;
  }
}

function writeCache(path: string): void {
  const v8: typeof import('node:v8') = require('node:v8');
  // The cache holds only functions that have been compiled, and is valid only under the flags it was written with.
  v8.setFlagsFromString('--no-lazy');
  const script = new Script(textOf(layout.program), { filename: __filename });
  v8.setFlagsFromString('--lazy');
  try {
    const draft = `${path}.${process.pid}~`;
    writeFileSync(draft, Buffer.concat([Buffer.from(cacheLabel), script.createCachedData()]), {
      mode: 0o644,
      flag: 'wx',
      flush: true,
    });
    renameSync(draft, path);
  } catch (error) {
    writeSync(2, `cannot write the code cache ${path}: ${(error as Error).message}\n`);
    process.exitCode = 1;
  }
}

function evaluate(script: Script): unknown {
  const bundle: Bundle = { path: __filename, layout, unpack, trustedSize };
  const module = { exports: {} };
  script.runInThisContext()(module, module.exports, load, __filename, __dirname, bundle);
  return module.exports;
}

function load(name: string): unknown {
  if (!layout.packed[name]) return require(name);
  if (!libraries.has(name)) libraries.set(name, evaluate(new Script(unpack(name).toString(), { filename: name })));
  return libraries.get(name);
}

/** Without a listener, Node.js answers SIGUSR1 by opening its debugger on a TCP port. */
function keepDebuggerShut(): void {
  process.on('SIGUSR1', () => {});
  // A signal that came while Node.js was starting has opened it, or is about to. `inspector.close` is this function.
  const shut = (process as { _debugEnd?(): void })._debugEnd;
  process.on('internalMessage', (message) => message.cmd === 'NODE_DEBUG_ENABLED' && shut?.());
  if (!`${process.execArgv} ${process.env.NODE_OPTIONS}`.includes('--inspect')) shut?.();
}

keepDebuggerShut();
if (process.argv[2] === '--write-code-cache') writeCache(process.argv[3] ?? cachePath);
else evaluate(new Script(textOf(layout.program), { filename: __filename, cachedData: readCache() }));
