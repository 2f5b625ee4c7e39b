import { hasCode, messageOf, missingModuleText, SystemError } from '../../../base/errors.ts';
import { NLM_F_CREATE, NLM_F_REPLACE } from '../../../net/netlink.ts';
import {
  formatHandle,
  INGRESS,
  parseTcEntries,
  ROOT,
  type TcEntry,
  type TcProperty,
  tcKey,
} from '../../../profile/syntax/traffic-control.ts';
import { actionKind, tcMessage } from '../../../traffic-control/messages.ts';
import {
  isInPlace,
  presentQueues,
  recordOf,
  recordPath,
  requestsFor,
  targetOf,
} from '../../../traffic-control/queues.ts';
import type { Ending } from '../../device/device.ts';
import { usesClat } from '../../profiles/predicates.ts';
import { type Progress, READY, waiting } from '../../progress.ts';
import type { Step, StepHost } from '../step.ts';

const RTM = { newQueue: 36, deleteQueue: 37, newFilter: 44 };

/** The kernel answers ENOENT for a kind that it lacks, and says in words which part that was. */
function adviceFor(error: unknown, property: TcProperty, { kind, action }: TcEntry): string {
  const message = messageOf(error);
  if (!/kind is unknown|classifier not found|load TC action/i.test(message)) return 'check that entry';
  const ofFilter = action && /action/i.test(message) ? `act_${actionKind(action)}` : `cls_${kind}`;
  const module = property === 'qdiscs' ? `sch_${kind === 'clsact' ? 'ingress' : kind}` : ofFilter;
  return missingModuleText(module);
}

/** Gives the link the queues and filters of `[tc]`, and no others. */
export class TrafficControlStep implements Step {
  progress: Progress = READY;

  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    const { context, connection, until } = this.host;
    const { kernel, files } = context.platform;
    const [queues, filters] = [this.#entries('qdiscs'), this.#entries('tfilters')];
    const targets = filters.flatMap((filter) => targetOf(filter) ?? []);
    const missing = (): string[] => targets.filter((name) => !kernel.linkNamed(name));
    this.progress = waiting(() => `waits for ${missing().join(', ') || 'the kernel'}, which its [tc] entries need`);
    await until(() => missing().length === 0);

    const { link } = connection;
    const requests = requestsFor(kernel, link, queues, filters);
    const present = (): Promise<TcEntry[]> => presentQueues(kernel, link, usesClat(connection.effective));
    if (!isInPlace(files, link, requests, await present())) {
      await this.#clear();
      for (const [property, entry, message] of requests) await this.#add(property, entry, message);
      files.replace(recordPath(link), recordOf(requests, await present()));
    }
    this.progress = READY;
  }

  async reapply(): Promise<void> {
    try {
      await this.run();
    } finally {
      this.progress = READY;
    }
  }

  async undo({ reason }: Ending): Promise<void> {
    if (reason === 'removed') this.host.context.platform.files.remove(recordPath(this.host.connection.link));
    else await this.#clear();
  }

  #entries(property: TcProperty): TcEntry[] {
    const { context, connection } = this.host;
    return parseTcEntries(property, connection.effective.tc?.[property], (parent, { problem, fix }) =>
      context.log('warning', 'DEVICE', `${connection.name}: ${tcKey(property, parent)} is ignored: ${problem}; ${fix}`),
    );
  }

  /** Filters and inner queues go with the two outermost queues. */
  async #clear(): Promise<void> {
    const { context, connection } = this.host;
    const { kernel, files } = context.platform;
    files.remove(recordPath(connection.link));
    for (const parent of [ROOT, INGRESS]) {
      try {
        const message = tcMessage(connection.link.index, parent);
        await kernel.routeRequest(`remove the queues of ${connection.name}`, RTM.deleteQueue, 0, message);
      } catch (error) {
        // The link has only its default queue there.
        if (!hasCode(error, 'ENOENT', 'EINVAL')) throw error;
      }
    }
  }

  async #add(property: TcProperty, entry: TcEntry, message: Uint8Array): Promise<void> {
    const { context, connection } = this.host;
    const action = `set ${tcKey(property, formatHandle(entry.parent))} on ${connection.name}`;
    const type = property === 'qdiscs' ? RTM.newQueue : RTM.newFilter;
    try {
      await context.platform.kernel.routeRequest(action, type, NLM_F_CREATE | NLM_F_REPLACE, message);
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      throw new Error(`${error.message}; ${adviceFor(error, property, entry)}`);
    }
  }
}
