/** Each flag of the V8 in Node.js 20, with its usual value and ours. Later versions have other flags. */
const LIMITS = [
  ['interrupt-budget-factor-for-feedback-allocation', 8, 20],
  ['interrupt-budget', 67_584, 400_000],
  ['regexp-tier-up-ticks', 1, 100],
] as const;

type Bindings = { binding(name: 'v8'): { setFlagsFromString(flags: string): void } };

const flagsWith = (column: 1 | 2): string => LIMITS.map((row) => `--${row[0]}=${row[column]}`).join(' ');

let setFlags: ((flags: string) => void) | undefined;

/**
 * V8 compiles a function to machine code after a few calls, and a regular expression at its second use. A boot is over
 * before that pays, so this raises the limits. Long work still reaches them.
 */
export function deferMachineCode(): void {
  if (!process.version.startsWith('v20.') || process.execArgv.length > 0 || process.env.NODE_OPTIONS) return;
  // `node:v8` takes longer to load than the flags save. Its binding is deprecated, which would be printed.
  process.noDeprecation = true;
  setFlags = (process as unknown as Bindings).binding('v8').setFlagsFromString;
  process.noDeprecation = false;
  setFlags(flagsWith(2));
}

/**
 * V8 accepts a code cache, ours or that of a module of Node.js, only under the flags that it was written with.
 * Returns whether they had been changed.
 */
export function restoreFlags(): boolean {
  const wereChanged = setFlags !== undefined;
  setFlags?.(flagsWith(1));
  setFlags = undefined;
  return wereChanged;
}
