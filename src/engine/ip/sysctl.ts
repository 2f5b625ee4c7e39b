import { messageOf } from '../../base/errors.ts';
import { readOptional } from '../../base/files.ts';
import type { Context } from '../context.ts';

/** `*` stands for the link's name. */
export type SysctlName = `ipv${4 | 6}/${'conf' | 'neigh'}/*/${string}`;

/** One link's settings under /proc/sys/net. A kernel may lack any of them, and a container may refuse all. */
export class Sysctls {
  readonly #originals = new Map<SysctlName, string>();

  constructor(
    private readonly context: Pick<Context, 'platform' | 'log'>,
    private readonly name: () => string,
  ) {}

  get(setting: SysctlName, link = this.name()): string | undefined {
    return readOptional(this.context.platform.files, pathOf(setting, link))?.trim();
  }

  /** Returns false if the value could not be set. */
  set(setting: SysctlName, value: string | number): boolean {
    try {
      this.context.platform.files.overwrite(pathOf(setting, this.name()), String(value));
      return true;
    } catch (error) {
      this.context.log('debug', 'PLATFORM', messageOf(error));
      return false;
    }
  }

  /** Sets the value, and remembers the old one for `restore`. */
  borrow(setting: SysctlName, value: string | number): void {
    const original = this.#originals.get(setting) ?? this.get(setting);
    if (original !== undefined && this.set(setting, value)) this.#originals.set(setting, original);
  }

  restore(settings: readonly SysctlName[] = [...this.#originals.keys()]): void {
    for (const setting of settings) {
      const original = this.#originals.get(setting);
      if (original !== undefined) this.set(setting, original);
      this.#originals.delete(setting);
    }
  }
}

const pathOf = (setting: SysctlName, link: string): string => `/proc/sys/net/${setting.replace('*', () => link)}`;
