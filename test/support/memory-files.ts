import { posix } from 'node:path';
import { fromUtf8, toUtf8 } from '../../src/base/bytes.ts';
import { SystemError } from '../../src/base/errors.ts';
import type { FileInfo, Files } from '../../src/base/files.ts';

type Content = string | Uint8Array;

/** A file's content (0644, root's), a file with attributes, a symbolic link, or an empty folder or FIFO. */
export type Seed =
  | Content
  | { readonly content: Content; readonly mode?: number; readonly uid?: number; readonly modified?: number }
  | { readonly link: string }
  | { readonly kind: 'directory' | 'other'; readonly mode?: number; readonly uid?: number };

type Entry =
  | { kind: FileInfo['kind']; bytes: Uint8Array; mode: number; uid: number; modified: number }
  | { kind: 'link'; target: string };

const MAX_LINKS = 40;
const bytesOf = (content: Content): Uint8Array => (typeof content === 'string' ? toUtf8(content) : content.slice());

/** `new MemoryFiles({ '/etc/a': 'text', '/etc/b': { content: 'secret', mode: 0o600 }, '/etc/c': { link: 'a' } })` */
export class MemoryFiles implements Files {
  /** Every path written or removed through the `Files` interface, in order. */
  readonly changes: string[] = [];
  readonly #entries = new Map<string, Entry>();
  readonly #faults = new Map<string, { readonly code: string; readonly reads: boolean }>();
  #ticks = 0;

  constructor(seeds: Readonly<Record<string, Seed>> = {}) {
    this.#entries.set('/', this.#entry({ kind: 'directory' }));
    for (const [path, seed] of Object.entries(seeds)) this.put(path, seed);
  }

  /** Sets the scene: neither recorded in `changes` nor subject to faults. */
  put(path: string, seed: Seed): void {
    const place = this.#resolve(path, false);
    const folder = posix.dirname(place);
    const parent = this.#entries.get(folder);
    if (!parent) this.put(folder, { kind: 'directory' });
    else if (parent.kind !== 'directory') throw new SystemError(`write ${path}`, 'ENOTDIR', 'not a directory');
    this.#entries.set(place, this.#entry(seed));
  }

  /** Makes every change at or under `path` fail, with `EROFS` or `ENOSPC` say. No code ends the fault. */
  failWrites(path: string, code?: string): void {
    if (code === undefined) this.#faults.delete(path);
    else this.#faults.set(path, { code, reads: false });
  }

  /** Makes reading at or under `path` fail too. */
  failAccess(path: string, code: string): void {
    this.#faults.set(path, { code, reads: true });
  }

  /** Everything but folders at or under `folder`, sorted. */
  paths(folder = '/'): string[] {
    const found = [...this.#entries].filter(([path, { kind }]) => kind !== 'directory' && isWithin(path, folder));
    return found.map(([path]) => path).sort();
  }

  read(path: string): Uint8Array | undefined {
    this.#check('read', path);
    const entry = this.#entries.get(this.#resolve(path, true));
    if (entry?.kind === 'directory') throw new SystemError(`read ${path}`, 'EISDIR', 'is a directory');
    return entry && entry.kind !== 'link' ? entry.bytes.slice() : undefined;
  }

  readText(path: string): string | undefined {
    const bytes = this.read(path);
    return bytes && fromUtf8(bytes);
  }

  list(directory: string): string[] {
    this.#check('read', directory);
    const folder = this.#resolve(directory, true);
    const children = [...this.#entries.keys()].filter((path) => path !== '/' && posix.dirname(path) === folder);
    return children.map((path) => posix.basename(path)).sort();
  }

  stat(path: string): FileInfo | undefined {
    const entry = this.#entries.get(this.#resolve(path, true));
    if (!entry || entry.kind === 'link') return undefined;
    return { kind: entry.kind, mode: entry.mode, uid: entry.uid, size: entry.bytes.length, modified: entry.modified };
  }

  readLink(path: string): string | undefined {
    const entry = this.#entries.get(this.#resolve(path, false));
    return entry?.kind === 'link' ? entry.target : undefined;
  }

  replace(path: string, content: Content, mode = 0o644): void {
    this.#changeEntry(path);
    this.put(path, { content, mode });
  }

  symlink(path: string, target: string): void {
    this.#changeEntry(path);
    this.put(path, { link: target });
  }

  overwrite(path: string, content: string): void {
    const place = this.#resolve(path, true);
    const entry = this.#entries.get(place);
    if (!entry || entry.kind === 'link') throw new SystemError(`write ${path}`, 'ENOENT', 'no such file or directory');
    this.#changeEntry(place);
    Object.assign(entry, { bytes: toUtf8(content), modified: ++this.#ticks });
  }

  makeDirectory(path: string): void {
    const kind = this.stat(path)?.kind;
    if (kind === 'directory') return;
    if (kind) throw new SystemError(`make ${path}`, 'EEXIST', 'file already exists');
    this.#changeEntry(path);
    this.put(path, { kind: 'directory' });
  }

  remove(path: string): void {
    const place = this.#resolve(path, false);
    if (!this.#entries.has(place)) return;
    this.#changeEntry(path);
    this.#entries.delete(place);
  }

  removeIfEmpty(directory: string): void {
    if (this.stat(directory)?.kind !== 'directory' || this.list(directory).length > 0) return;
    this.changes.push(directory);
    this.#entries.delete(this.#resolve(directory, false));
  }

  #entry(seed: Seed): Entry {
    if (typeof seed === 'string' || seed instanceof Uint8Array) return this.#entry({ content: seed });
    if ('link' in seed) return { kind: 'link', target: seed.link };
    const { uid = 0 } = seed;
    const modified = ++this.#ticks;
    if ('kind' in seed) return { kind: seed.kind, bytes: new Uint8Array(), mode: seed.mode ?? 0o755, uid, modified };
    const bytes = bytesOf(seed.content);
    return { kind: 'file', bytes, mode: seed.mode ?? 0o644, uid, modified: seed.modified ?? modified };
  }

  #changeEntry(path: string): void {
    this.#check('write', path);
    if (this.#entries.get(this.#resolve(path, false))?.kind === 'directory') {
      throw new SystemError(`write ${path}`, 'EISDIR', 'is a directory');
    }
    this.changes.push(path);
  }

  #check(action: 'read' | 'write', path: string): void {
    const place = this.#resolve(path, action === 'read');
    for (const [folder, { code, reads }] of this.#faults) {
      if (isWithin(place, folder) && (reads || action === 'write')) {
        throw new SystemError(`${action} ${path}`, code, code);
      }
    }
  }

  #resolve(path: string, followLast: boolean): string {
    const pending = path.split('/').filter(Boolean);
    let place = '/';
    let links = 0;
    for (let name = pending.shift(); name !== undefined; name = pending.shift()) {
      const next = posix.join(place, name);
      const entry = this.#entries.get(next);
      if (entry?.kind !== 'link' || (pending.length === 0 && !followLast)) {
        place = next;
        continue;
      }
      if (++links > MAX_LINKS) throw new SystemError(`open ${path}`, 'ELOOP', 'too many symbolic links');
      pending.unshift(...entry.target.split('/').filter(Boolean));
      if (entry.target.startsWith('/')) place = '/';
    }
    return place;
  }
}

const isWithin = (path: string, folder: string): boolean =>
  path === folder || path.startsWith(folder.endsWith('/') ? folder : `${folder}/`);
