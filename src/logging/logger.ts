import { messageOf, UsageError } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { printable } from '../base/text.ts';
import { changeFilter, defaultFilter, formatDomains, type LevelName, type LogFilter, passes } from './filter.ts';

/** Keeps one message within a datagram, whatever it quotes. */
const MAX_MESSAGE_LENGTH = 8192;

export interface LogSettings {
  readonly level?: string;
  readonly domains?: string;
}

/** Filters messages by level and domain, and hands the rest to a sink as single printable lines. */
export class Logger {
  #filter: LogFilter;
  #sink: Log;

  constructor(sink: Log, level?: LevelName) {
    this.#sink = sink;
    this.#filter = defaultFilter(level);
  }

  readonly log: Log = (level, domain, message) => {
    if (!passes(this.#filter, level, domain)) return;
    const shown = message.length > MAX_MESSAGE_LENGTH ? `${message.slice(0, MAX_MESSAGE_LENGTH)}...` : message;
    this.#sink(level, domain, printable(shown));
  };

  get level(): LevelName {
    return this.#filter.level;
  }

  get domains(): string {
    return formatDomains(this.#filter);
  }

  /** For when the configuration, which names the back end, has been read. */
  redirect(sink: Log): void {
    this.#sink = sink;
  }

  /** For flags and D-Bus: an unknown level or domain throws a `UsageError` and changes nothing. */
  set({ level = '', domains = '' }: LogSettings): void {
    const { filter, unknownDomains } = changeFilter(this.#filter, level, domains);
    if (unknownDomains.length > 0) throw new UsageError(unknownDomainMessage(unknownDomains));
    this.#filter = filter;
  }

  /** For `[logging]`, where a mistake must not stop the network: it costs a warning. */
  configure({ level = '', domains = '' }: LogSettings): void {
    try {
      const { filter, unknownDomains } = changeFilter(this.#filter, level, domains);
      if (unknownDomains.length > 0) this.log('warning', 'CORE', `[logging]: ${unknownDomainMessage(unknownDomains)}`);
      this.#filter = filter;
    } catch (error) {
      this.log('warning', 'CORE', `[logging]: ${messageOf(error)}`);
    }
  }
}

const unknownDomainMessage = (names: readonly string[]): string =>
  `unknown log domain '${names.join("', '")}'; use ALL, DEFAULT or names such as DEVICE, DHCP and DNS`;
