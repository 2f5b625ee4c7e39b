import type { Link } from '../src/net/link.ts';
import type { DraftProfile } from '../src/profile/profile.ts';
import type { SriovContext } from '../src/sriov/physical-function.ts';

/** Undoes the `[dcb]` and `[sriov]` that a run has applied. Only `force` overrules `sriov.preserve-on-down`. */
export async function resetCard(
  context: SriovContext,
  link: Link,
  applied: DraftProfile,
  force = false,
): Promise<void> {
  if (applied.dcb) await (await import('../src/dcb/programs.ts')).resetDcb(context.platform, link);
  if (applied.sriov) await (await import('../src/sriov/physical-function.ts')).resetSriov(context, link, force);
}
