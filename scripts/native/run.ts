import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

/** Resolves to the command's standard output. A failure carries what it said. */
export async function run([program = '', ...args]: readonly string[], cwd?: string): Promise<string> {
  try {
    return (await promisify(execFile)(program, args, { cwd, maxBuffer: 64 << 20 })).stdout;
  } catch (cause) {
    const { code, signal, stderr } = cause as { code?: unknown; signal?: string; stderr?: string };
    const reason = code === 'ENOENT' ? 'it is not installed' : stderr?.trim() || (signal ?? `status ${code}`);
    throw new Error(`${program} failed: ${reason}`, { cause });
  }
}
