import { reportFailureOf } from '../../configure/start-main.ts';
import { startProgram } from '../platform/process.ts';
import { runDaemon } from './io/start.ts';
import { DAEMON } from './options.ts';

startProgram(runDaemon, reportFailureOf(DAEMON.name));
