import { toHex } from '../../../base/bytes.ts';
import { hasCode, messageOf, SystemError } from '../../../base/errors.ts';
import { unsignedOf } from '../../../net/attributes.ts';
import { NLM_F_DUMP } from '../../../net/netlink.ts';
import {
  formatHandle,
  INGRESS,
  majorOf,
  parseTcEntries,
  ROOT,
  type TcEntry,
  type TcProperty,
  tcKey,
} from '../../../profile/syntax/traffic-control.ts';
import { actionKind, filterMessage, queueMessage, tcMessage } from '../../../traffic-control/messages.ts';
import type { Ending } from '../../device/device.ts';
import { type Progress, READY, waiting } from '../../progress.ts';
import type { Step, StepHost } from '../step.ts';

const RTM = { newQueue: 36, deleteQueue: 37, getQueue: 38, newFilter: 44 };
const NLM_F_CREATE_OR_REPLACE = 0x500;

/** Puts each queue after the one that it hangs from. */
function parentsFirst(queues: readonly TcEntry[]): TcEntry[] {
  const depthOf = (queue: TcEntry, depth = 0): number => {
    const above = queues.find((other) => other !== queue && majorOf(other.handle) === majorOf(queue.parent));
    return above && depth < queues.length ? depthOf(above, depth + 1) : depth;
  };
  return queues.toSorted((a, b) => depthOf(a) - depthOf(b));
}

const targetOf = ({ action }: TcEntry): string | undefined => action?.parameters.dev?.toString();

/** The kernel answers ENOENT for a kind that it lacks, and says in words which part that was. */
function adviceFor(error: unknown, property: TcProperty, { kind, action }: TcEntry): string {
  const message = messageOf(error);
  if (!/kind is unknown|classifier not found|load TC action/i.test(message)) return 'check that entry';
  const ofFilter = action && /action/i.test(message) ? `act_${actionKind(action)}` : `cls_${kind}`;
  const module = property === 'qdiscs' ? `sch_${kind === 'clsact' ? 'ingress' : kind}` : ofFilter;
  return `the kernel module ${module} is not available; run "modprobe ${module}", or add it to the initrd`;
}

/** Gives the link the queues and filters of `[tc]`, and no others. */
export class TrafficControlStep implements Step {
  progress: Progress = READY;

  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    const { context, connection, until } = this.host;
    const { kernel, files } = context.platform;
    const { index } = connection.link;
    const [queues, filters] = [parentsFirst(this.#entries('qdiscs')), this.#entries('tfilters')];
    const targets = filters.flatMap((filter) => targetOf(filter) ?? []);
    const missing = (): string[] => targets.filter((name) => !kernel.linkNamed(name));
    this.progress = waiting(() => `waits for ${missing().join(', ') || 'the kernel'}, which its [tc] entries need`);
    await until(() => missing().length === 0);

    const targetIndex = (filter: TcEntry): number => kernel.linkNamed(targetOf(filter) ?? '')?.index ?? 0;
    const requests = [
      ...queues.map((entry) => ['qdiscs', entry, queueMessage(index, entry)] as const),
      ...filters.map((entry) => ['tfilters', entry, filterMessage(index, entry, targetIndex(entry))] as const),
    ];
    // Making a queue anew drops the packets in it, so what an earlier run has set up in the same way is left alone.
    const record = async (): Promise<string> =>
      `${requests.map(([, , message]) => toHex(message)).join('\n')}\n${await this.#presentQueues()}\n`;
    if (files.readText(this.#recordPath) !== (await record())) {
      await this.#clear();
      for (const [property, entry, message] of requests) await this.#add(property, entry, message);
      files.replace(this.#recordPath, await record());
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
    if (reason === 'removed') this.host.context.platform.files.remove(this.#recordPath);
    else await this.#clear();
  }

  get #recordPath(): string {
    return `/run/NetworkManager/nm-configure-tc/${this.host.connection.link.index}`;
  }

  #entries(property: TcProperty): TcEntry[] {
    const { context, connection } = this.host;
    return parseTcEntries(property, connection.effective.tc?.[property], (parent, { problem, fix }) =>
      context.log('warning', 'DEVICE', `${connection.name}: ${tcKey(property, parent)} is ignored: ${problem}; ${fix}`),
    );
  }

  /** The handle and parent of each queue but the kernel's default ones, whose handle is 0. */
  async #presentQueues(): Promise<string> {
    const { context, connection } = this.host;
    const action = `list the queues of ${connection.name}`;
    const replies = await context.platform.kernel.routeRequest(action, RTM.getQueue, NLM_F_DUMP, tcMessage(0));
    const field = (reply: Uint8Array, at: number): number => unsignedOf(reply.subarray(at, at + 4));
    return replies
      .filter((reply) => field(reply, 4) === connection.link.index && field(reply, 8) !== 0)
      .map((reply) => `${formatHandle(field(reply, 8))} below ${formatHandle(field(reply, 12))}`)
      .sort()
      .join('\n');
  }

  /** Filters and inner queues go with the two outermost queues. */
  async #clear(): Promise<void> {
    const { context, connection } = this.host;
    const { kernel, files } = context.platform;
    files.remove(this.#recordPath);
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
      await context.platform.kernel.routeRequest(action, type, NLM_F_CREATE_OR_REPLACE, message);
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
      throw new Error(`${error.message}; ${adviceFor(error, property, entry)}`);
    }
  }
}
