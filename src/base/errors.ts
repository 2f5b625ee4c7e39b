/** A system call or netlink request that the kernel refused. */
export class SystemError extends Error {
  /** The errno's name, such as `EEXIST`. */
  readonly code: string;

  /** `detail` is the kernel's extended acknowledgement, else the errno's description. */
  constructor(action: string, code: string, detail: string) {
    super(`cannot ${action}: ${detail}`);
    this.code = code;
  }
}

/** Wrong usage, unusable configuration or no privilege: the program says so and exits 2. */
export class UsageError extends Error {}

export const hasCode = (error: unknown, ...codes: string[]): boolean =>
  error instanceof SystemError && codes.includes(error.code);

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export const missingModuleText = (module: string): string =>
  `the kernel module ${module} is not available; run "modprobe ${module}", or add it to the initrd`;
