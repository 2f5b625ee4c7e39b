import { openPlatform } from '../../../src/platform/index.ts';
import { addressingScenarios } from './addressing.ts';
import { linkScenarios } from './links.ts';
import { systemScenarios } from './system.ts';
import { wireScenarios } from './wire.ts';

export const SCENARIOS = { ...linkScenarios, ...addressingScenarios, ...wireScenarios, ...systemScenarios };

if (require.main === module) {
  // A scenario that is left waiting with nothing to wake it ends with this status.
  process.exitCode = 1;
  void openPlatform()
    .then((platform) => SCENARIOS[process.argv[2]](platform))
    .then(() => process.exit(0));
}
