// The only code in a bundle that Node.js itself compiles. See docs/node-build.md.
import { closeSync, lstatSync, openSync, readSync, renameSync, statSync, writeFileSync, writeSync } from 'node:fs';
import { Script } from 'node:vm';
import type { Bundle, Layout, Part } from './bundle.ts';
import { deferMachineCode, restoreFlags } from './v8-flags.ts';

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
/** The label is followed by the size of each script's cache, and then by those caches. */
const CACHE_HEADER_SIZE = cacheLabel.length + 8;
const LOADED_BY_NODE = ['node:fs', 'node:path'];
const libraries = new Map<string, unknown>();
/** Each script enters the chunks that can be imported from it. */
const chunks: Record<string, () => unknown> = {};

const textOf = ({ offset, length }: Part): string => parts.slice(offset, offset + length);

const compile = (part: Part, cachedData?: Buffer): Script =>
  new Script(textOf(part), { filename: __filename, cachedData });

function unpack(name: string): Buffer {
  const part = layout.packed[name];
  if (!part) throw new Error(`${__filename} does not contain ${name}`);
  const zlib = load('node:zlib') as typeof import('node:zlib');
  return zlib.brotliDecompressSync(Buffer.from(textOf(part), 'base64'), { chunkSize: part.size + 64 });
}

function trustedSize(path: string): number | undefined {
  const info = lstatSync(path, { throwIfNoEntry: false });
  const trusted = info?.isFile() && (info.uid === owner.uid || info.uid === 0) && !(info.mode & ~owner.mode & 0o022);
  return trusted ? info?.size : undefined;
}

function readAt(descriptor: number, position: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(length);
  return bytes.subarray(0, readSync(descriptor, bytes, 0, length, position));
}

function readCache(script: 0 | 1): Buffer | undefined {
  let descriptor: number | undefined;
  try {
    const size = trustedSize(cachePath);
    if (!size) return undefined;
    descriptor = openSync(cachePath, 'r');
    const header = readAt(descriptor, 0, CACHE_HEADER_SIZE);
    const [first, second] = [header.readUInt32LE(cacheLabel.length), header.readUInt32LE(cacheLabel.length + 4)];
    const isOurs = header.toString('latin1', 0, cacheLabel.length) === cacheLabel;
    if (!isOurs || CACHE_HEADER_SIZE + first + second !== size) return undefined;
    return script === 0 ? readAt(descriptor, CACHE_HEADER_SIZE, first) : readAt(descriptor, size - second, second);
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

function writeCache(path: string): void {
  const v8: typeof import('node:v8') = require('node:v8');
  // The cache holds only functions that have been compiled, and is valid only under the flags it was written with.
  v8.setFlagsFromString('--no-lazy');
  const start = compile(layout.scripts[0]);
  v8.setFlagsFromString('--lazy');
  // A run uses little of the second script, and compiles that sooner than it could read all of it.
  const caches = [start, compile(layout.scripts[1])].map((script) => script.createCachedData());
  const header = Buffer.alloc(CACHE_HEADER_SIZE, cacheLabel);
  for (const [at, { length }] of caches.entries()) header.writeUInt32LE(length, cacheLabel.length + 4 * at);
  try {
    const draft = `${path}.${process.pid}~`;
    writeFileSync(draft, Buffer.concat([header, ...caches]), { mode: 0o644, flag: 'wx', flush: true });
    renameSync(draft, path);
  } catch (error) {
    writeSync(2, `cannot write the code cache ${path}: ${(error as Error).message}\n`);
    process.exitCode = 1;
  }
}

function evaluate(script: Script): unknown {
  const bundle: Bundle = { path: __filename, layout, unpack, trustedSize };
  const module = { exports: {} };
  script.runInThisContext()(module, module.exports, load, __filename, __dirname, bundle, chunks);
  return module.exports;
}

function runScript(script: 0 | 1): void {
  const defers = restoreFlags() || script === 0;
  const compiled = compile(layout.scripts[script], readCache(script));
  if (defers) deferMachineCode();
  evaluate(compiled);
}

function load(name: string): unknown {
  if (name.startsWith('./')) {
    if (!chunks[name]) runScript(1);
    return chunks[name]?.();
  }
  if (!LOADED_BY_NODE.includes(name)) restoreFlags();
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
else runScript(0);
