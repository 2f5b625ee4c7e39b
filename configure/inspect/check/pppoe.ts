import { pppoeProblem } from '../../../src/ppp/pppoe.ts';
import type { Profile } from '../../../src/profile/profile.ts';
import type { Finding } from './subject.ts';

/** What would keep a PPPoE profile from dialling, apart from its password and pppd. */
export function* checkPppoe(profile: Profile, hasNetworkRoot: boolean): Generator<Omit<Finding, 'about'>> {
  const problem = pppoeProblem(profile);
  if (problem) yield problem;
  if (hasNetworkRoot) {
    const message = 'the root file system is on the network, and the session ends with pppd at switch-root';
    yield { property: 'connection.type', message, fix: 'reach the root over another link', doubt: true };
  }
}
