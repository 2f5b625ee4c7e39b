import { setTimeout as sleep } from 'node:timers/promises';
import type { Lab } from '../test/support/network-lab.ts';
import { SCRATCH } from '../test/support/sandbox.ts';

/** For the kernel to finish with the links that were just made, and with the last run's namespaces. */
const SETTLE_MS = 40;
const RESULT = `${SCRATCH}/result`;

/** Milliseconds that a bash script takes, by the clock of a shell that is already inside the lab. It must succeed. */
export async function elapsed(lab: Lab, script: string): Promise<number> {
  await sleep(SETTLE_MS);
  const timing = `exec >${SCRATCH}/said 2>&1; set -e; start=$EPOCHREALTIME\n${script}\nend=$EPOCHREALTIME`;
  lab.files.write(`${SCRATCH}/timed`, `${timing}; echo $((\${end/./} - \${start/./})) >${RESULT}\n`);
  const { status } = await lab.run(['bash', `${SCRATCH}/timed`]);
  if (status !== 0) throw new Error(`exit ${status}: ${lab.files.read(`${SCRATCH}/said`).slice(-2000)}`);
  return Number(lab.files.read(RESULT)) / 1000;
}

/** Megabytes of the largest resident set among a script's processes. */
export async function peakMemory(lab: Lab, script: string): Promise<number> {
  await lab.must(['time', '--format=%M', `--output=${RESULT}`, 'sh', '-ec', script]);
  return (Number(lab.files.read(RESULT)) * 1024) / 1e6;
}
