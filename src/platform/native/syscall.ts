import { syscallNumbers } from '../syscall-numbers.ts';
import { architecture, c } from './bindings.ts';

export const SYS = syscallNumbers(architecture);
export const { syscall } = c;
