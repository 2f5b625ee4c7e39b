import type { Log } from '../../base/log.ts';
import type { LoggingSettings } from '../../config/config.ts';
import type { Logger } from '../../logging/logger.ts';
import { consoleSink } from '../../logging/sinks.ts';
import { writeStderr } from '../../platform/output.ts';
import { openSystemLog } from '../../platform/system-log.ts';
import { DAEMON, type DaemonFlags } from '../options.ts';

/** Gives a function that applies `[logging]`. Flags outrank it, and what D-Bus has set lasts until it changes. */
export function followLogSettings(logger: Logger, flags: DaemonFlags): (settings: LoggingSettings) => void {
  const toConsole = consoleSink(DAEMON.name, writeStderr);
  let applied = '';
  return (settings) => {
    if (JSON.stringify(settings) === applied) return;
    applied = JSON.stringify(settings);
    const toSystem = openSystemLog(DAEMON.name, settings.backend, flags.debug ? () => {} : toConsole);
    const toBoth: Log = (...message) => {
      toConsole(...message);
      toSystem(...message);
    };
    logger.redirect(flags.debug ? toBoth : toSystem);
    logger.configure({
      level: flags['log-level'] ?? settings.level ?? 'INFO',
      domains: flags['log-domains'] ?? settings.domains ?? 'DEFAULT',
    });
  };
}
