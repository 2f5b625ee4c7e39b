// Help and usage errors are printed through `console`. The build puts this after globals.ts, which it depends on.
import { writeStderr, writeStdout } from '../output.ts';

const console = {
  log: (line: string): void => writeStdout(`${line}\n`),
  error: (line: string): void => writeStderr(`${line}\n`),
};

Object.assign(globalThis, { console });
