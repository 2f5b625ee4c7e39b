const USUAL = '--sparkplug --regexp-tier-up-ticks=1';
const DEFERRED = '--no-sparkplug --regexp-tier-up-ticks=100';
/** The flags above, and their usual values, are those of the V8 in Node.js 20 to 22. */
const HAS_FLAGS = Number.parseInt(process.versions.node, 10) <= 22;

type Bindings = { binding(name: 'v8'): { setFlagsFromString(flags: string): void } };

let setFlags: ((flags: string) => void) | undefined;

/**
 * V8 compiles a function to machine code after a few calls, and a regular expression at its second use. A boot is over
 * before that pays, so this puts both off. V8's optimising compiler still takes up what long work makes hot.
 */
export function deferMachineCode(): void {
  if (!HAS_FLAGS || process.execArgv.length > 0 || process.env.NODE_OPTIONS) return;
  // `node:v8` takes longer to load than the flags save. Its binding is deprecated, which would be printed.
  process.noDeprecation = true;
  setFlags = (process as unknown as Bindings).binding('v8').setFlagsFromString;
  process.noDeprecation = false;
  setFlags(DEFERRED);
}

/**
 * V8 accepts a code cache, ours or that of a module of Node.js, only under the flags that it was written with.
 * Returns whether they had been changed.
 */
export function restoreFlags(): boolean {
  const wereChanged = setFlags !== undefined;
  setFlags?.(USUAL);
  setFlags = undefined;
  return wereChanged;
}
