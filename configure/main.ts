import { startProgram } from '../src/platform/process.ts';
import { reportFailureOf } from '../src/startup/program-main.ts';
import { RUNNER } from './options.ts';
import { runConfigure } from './runner-main.ts';

startProgram(runConfigure, reportFailureOf(RUNNER.name));
