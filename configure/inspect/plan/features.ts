/** What a run would change about a link's queues. */

import type { ReadOnlyFiles } from '../../../src/base/files.ts';
import type { Card } from '../../../src/engine/device/matching.ts';
import { usesClat } from '../../../src/engine/profiles/predicates.ts';
import type { Kernel } from '../../../src/platform-api.ts';
import type { Profile } from '../../../src/profile/profile.ts';
import {
  formatHandle,
  formatTcEntry,
  parseTcEntries,
  type TcEntry,
} from '../../../src/profile/syntax/traffic-control.ts';
import { isInPlace, presentQueues, requestsFor } from '../../../src/traffic-control/queues.ts';

interface Machine {
  readonly kernel: Kernel;
  readonly files: ReadOnlyFiles;
}

export interface QueueChange {
  readonly action: 'add-qdisc' | 'remove-qdisc' | 'add-filter';
  readonly parent: string;
  readonly entry: string;
}

const queueChange = (action: QueueChange['action'], entry: TcEntry): QueueChange => ({
  action,
  parent: formatHandle(entry.parent),
  entry: formatTcEntry(entry),
});

/** A run replaces all of the queues if any entry differs. Filters go with their queues. */
export async function queueChanges(
  { kernel, files }: Machine,
  { link }: Card,
  profile: Profile,
): Promise<QueueChange[]> {
  const { tc } = profile;
  if (!tc) return [];
  const requests = requestsFor(
    kernel,
    link,
    parseTcEntries('qdiscs', tc.qdiscs),
    parseTcEntries('tfilters', tc.tfilters),
  );
  const exists = kernel.links.has(link.index);
  const present = exists ? await presentQueues(kernel, link, usesClat(profile)) : [];
  if (exists && isInPlace(files, link, requests, present)) return [];
  return [
    ...present.map((queue) => queueChange('remove-qdisc', queue)),
    ...requests.map(([property, entry]) => queueChange(property === 'qdiscs' ? 'add-qdisc' : 'add-filter', entry)),
  ];
}
