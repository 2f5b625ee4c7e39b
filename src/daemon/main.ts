import { startProgram } from '../platform/process.ts';
import { reportFailureOf } from '../startup/program-main.ts';
import { runDaemon } from './io/start.ts';
import { DAEMON } from './options.ts';

startProgram(runDaemon, reportFailureOf(DAEMON.name));
