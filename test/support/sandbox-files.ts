import * as fs from 'node:fs';
import { dirname, join } from 'node:path';

const MAX_LINKS = 40;

/** A sandbox's files as its own programs see them, reached from outside through /proc/PID/root. */
export class SandboxFiles {
  constructor(
    private readonly root: () => string,
    private readonly privateFolders: readonly string[],
  ) {}

  /** Throws where it is missing. */
  read(path: string): string {
    return fs.readFileSync(this.outside(path), 'utf8');
  }

  exists(path: string): boolean {
    return fs.existsSync(this.outside(path));
  }

  /** Sorted names; none for a missing folder. */
  list(folder: string): string[] {
    return this.exists(folder) ? fs.readdirSync(this.outside(folder)).sort() : [];
  }

  /** Permission bits. */
  mode(path: string): number {
    return fs.statSync(this.outside(path)).mode & 0o7777;
  }

  readLink(path: string): string | undefined {
    return this.#target(this.#resolve(path, false));
  }

  /** Makes missing folders. */
  write(path: string, content: string | Uint8Array, mode = 0o644): void {
    const place = this.#writable(path, true);
    fs.writeFileSync(place, content, { mode });
    fs.chmodSync(place, mode);
  }

  symlink(path: string, target: string): void {
    fs.symlinkSync(target, this.#writable(path, false));
  }

  /** `owner` is the id of its user and of its group. */
  makeDirectory(path: string, owner?: number): void {
    const place = this.#writable(path, true);
    fs.mkdirSync(place, { recursive: true });
    if (owner !== undefined) fs.chownSync(place, owner, owner);
  }

  remove(path: string): void {
    fs.rmSync(this.#writable(path, false), { recursive: true, force: true });
  }

  /** The path by which the test's own process reaches a file or a Unix socket. */
  outside(path: string): string {
    const place = this.#resolve(path, true);
    // The kernel picks these by the namespaces of whoever opens them, whatever the path.
    if (place.startsWith('/proc/sys/')) throw new Error(`${path} would be the machine's own: use sysctl()`);
    return this.root() + place;
  }

  #writable(path: string, followLast: boolean): string {
    const place = this.#resolve(path, followLast);
    if (!this.privateFolders.some((folder) => place.startsWith(`${folder}/`))) {
      throw new Error(`${place} is the machine's own: write under ${this.privateFolders.join(', ')}`);
    }
    fs.mkdirSync(this.root() + dirname(place), { recursive: true });
    return this.root() + place;
  }

  #target(place: string): string | undefined {
    const path = this.root() + place;
    return fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() ? fs.readlinkSync(path) : undefined;
  }

  /** Left to the kernel, an absolute symbolic link would lead out to the machine's root. */
  #resolve(path: string, followLast: boolean): string {
    const pending = path.split('/').filter(Boolean);
    let place = '/';
    let links = 0;
    for (let name = pending.shift(); name !== undefined; name = pending.shift()) {
      const next = join(place, name);
      const target = pending.length > 0 || followLast ? this.#target(next) : undefined;
      if (target === undefined) {
        place = next;
        continue;
      }
      if (++links > MAX_LINKS) throw new Error(`${path} has too many symbolic links`);
      pending.unshift(...target.split('/').filter(Boolean));
      if (target.startsWith('/')) place = '/';
    }
    return place;
  }
}
