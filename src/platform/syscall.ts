import { system } from '#host';
import { HOST_IS_LITTLE_ENDIAN, viewOf } from '../base/bytes.ts';
import { syscallNumbers } from './syscall-numbers.ts';

/** The numbers to give to `syscall`. */
export const SYS = syscallNumbers(system.architecture);

/** Makes a system call, as in `syscall(SYS.close, descriptor)`. A failure is a negative errno. */
export const syscall = system.call;

/** Stores a pointer in a C structure. The caller keeps `target` alive for as long as the structure is in use. */
export function writePointer(structure: Uint8Array, offset: number, target: Uint8Array): void {
  viewOf(structure).setBigUint64(offset, system.addressOf(target), HOST_IS_LITTLE_ENDIAN);
}
