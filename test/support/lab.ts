import { test } from 'node:test';
import { Lab, type LabOptions } from './network-lab.ts';

export { eventually } from './eventually.ts';
export { Lab, type LabOptions, OFFICE, PROFILES, STATE } from './network-lab.ts';
export type { Outcome, Process } from './process.ts';
export { DAEMON, GENERATOR, ONLINE, PROJECT, RUNNER, typescript } from './project.ts';
export { IS_ROOT, SCRATCH } from './sandbox.ts';

/** For `describe`: lab tests mostly wait, so several run at once. */
export const CONCURRENT = { concurrency: 4 };

const TEST_TIMEOUT = 300_000;

/** A test with a lab of its own. A failure shows the lab's addresses and routes, and what its programs printed. */
export function labTest(name: string, body: (lab: Lab) => Promise<void>, options: LabOptions = {}): void {
  test(name, { timeout: TEST_TIMEOUT }, async (context) => {
    const lab = await Lab.open(options);
    context.signal.addEventListener('abort', () => void lab.close());
    try {
      await body(lab);
    } catch (error) {
      context.diagnostic(await lab.describe().catch(String));
      throw error;
    } finally {
      await lab.close();
    }
  });
}
