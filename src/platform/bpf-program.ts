import { bytesOf } from '../base/bytes.ts';
import type { Kernel } from '../platform-api.ts';
import { checked } from './errno.ts';
import { SYS, syscall, writePointer } from './syscall.ts';

const BPF_PROG_LOAD = 5;
const BPF_PROG_TYPE_SCHED_CLS = 3;

export const withClassifier: Kernel['withClassifier'] = async (action, instructions, use) => {
  // The kernel wants the name of a licence, and an empty one serves for helper functions that are not GPL-only.
  const memory = new Uint8Array(instructions.length + 1);
  memory.set(instructions);
  // This is the start of a `union bpf_attr`.
  const attributes = bytesOf(Uint32Array.of(BPF_PROG_TYPE_SCHED_CLS, instructions.length / 8, 0, 0, 0, 0));
  writePointer(attributes, 8, memory);
  writePointer(attributes, 16, memory.subarray(instructions.length));
  // The kernel ignores the last argument, which keeps that memory alive during the call.
  const descriptor = checked(action, syscall(SYS.bpf, BPF_PROG_LOAD, attributes, attributes.length, memory));
  try {
    await use(descriptor);
  } finally {
    syscall(SYS.close, descriptor);
  }
};
