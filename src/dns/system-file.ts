import { messageOf } from '../base/errors.ts';
import type { DnsMode, MainSettings, RcManager } from '../config/config.ts';
import { realPath } from '../config/paths.ts';
import type { DnsContext } from './backend.ts';
import { sendToNetconfig, sendToResolvconf } from './rc-programs.ts';
import { formatResolvConf, type ResolvConf } from './resolv-conf.ts';
import {
  adviceForWriting,
  isOursOrEmpty,
  linksToResolved,
  RUN_FILE,
  SYSTEM_FILE,
  writeIfChanged,
} from './resolv-files.ts';

export interface DnsSetup {
  readonly mode: DnsMode;
  readonly rcManager: RcManager;
}

/**
 * Resolves the `dns` and `rc-manager` settings that depend on what is installed. An initrd gets only those that need no
 * other program, and dnsconfd if the image has it.
 */
export function chooseSetup({ files, host }: DnsContext, main: MainSettings): DnsSetup {
  const { dns, rcManager } = main;
  if (dns === 'none') return { mode: 'none', rcManager: 'unmanaged' };
  if (main.configureAndQuit === 'initrd') {
    const mode = dns === 'dnsconfd' && host.findProgram(dns) ? dns : 'default';
    return { mode, rcManager: rcManager === 'unmanaged' ? rcManager : 'symlink' };
  }
  const mode = dns ?? (linksToResolved(files) ? 'systemd-resolved' : 'default');
  if (rcManager !== 'auto') return { mode, rcManager };
  if (mode === 'systemd-resolved') return { mode, rcManager: 'unmanaged' };
  const installed = (['resolvconf', 'netconfig'] as const).find((name) => {
    const program = host.findProgram(name);
    // systemd ships a resolvconf that is only another name for resolvectl, and takes real device names alone.
    return program !== undefined && !files.readLink(program)?.endsWith('resolvectl');
  });
  return { mode, rcManager: installed ?? 'symlink' };
}

export interface Publication {
  readonly conf: ResolvConf;
  readonly force: boolean;
  /** Whether the file under /run has just been written. */
  readonly runFileChanged: boolean;
}

/** Brings /etc/resolv.conf up to date in the way that `rc-manager` says. */
export class SystemFile {
  readonly #context: DnsContext;
  readonly #warn: (message: string) => void;
  #lastSent: string | undefined;

  constructor(context: DnsContext, warn: (message: string) => void) {
    this.#context = context;
    this.#warn = warn;
  }

  async publish(rcManager: RcManager, inInitrd: boolean, publication: Publication): Promise<void> {
    if (rcManager === 'unmanaged') return;
    if (rcManager === 'resolvconf' || rcManager === 'netconfig') {
      const program = this.#context.host.findProgram(rcManager);
      if (program !== undefined) return this.#send(rcManager, program, publication);
      this.#warn(
        `${rcManager} is not installed, so ${SYSTEM_FILE} is written directly; install it or change rc-manager`,
      );
    }
    try {
      this.#write(rcManager === 'file', inInitrd, publication);
    } catch (error) {
      this.#warn(`${messageOf(error)}; ${adviceForWriting(error)}`);
    }
  }

  async #send(kind: 'resolvconf' | 'netconfig', program: string, { conf, force }: Publication): Promise<void> {
    const record = `${program}\n${formatResolvConf(conf)}`;
    if (record === this.#lastSent && !force) return;
    this.#lastSent = undefined;
    try {
      await (kind === 'resolvconf' ? sendToResolvconf : sendToNetconfig)(this.#context.host, program, conf);
      this.#lastSent = record;
    } catch (error) {
      this.#warn(`${messageOf(error)}; mend it, or set rc-manager=symlink to write ${SYSTEM_FILE} directly`);
    }
  }

  #write(followsLinks: boolean, inInitrd: boolean, { conf, force, runFileChanged }: Publication): void {
    const { files, log } = this.#context;
    const link = files.readLink(SYSTEM_FILE);
    const target = link === undefined ? SYSTEM_FILE : realPath(files, SYSTEM_FILE);
    if (link !== undefined && target === RUN_FILE) {
      // The link is created again, so that programs which watch /etc notice the change.
      if (runFileChanged && !inInitrd) this.#renewLink(link);
    } else if (link !== undefined && !followsLinks) {
      log('debug', 'DNS', `${SYSTEM_FILE} links to ${link}, so it is left alone; the name servers are in ${RUN_FILE}`);
    } else if (conf.nameServers.length > 0 || (!inInitrd && isOursOrEmpty(files, target))) {
      writeIfChanged(files, target, formatResolvConf(conf), force);
    }
  }

  #renewLink(link: string): void {
    try {
      this.#context.files.symlink(SYSTEM_FILE, link);
    } catch (error) {
      // On a read-only /etc the link cannot be created again, but it still leads to our file.
      this.#context.log('debug', 'DNS', messageOf(error));
    }
  }
}
