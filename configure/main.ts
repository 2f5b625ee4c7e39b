import { startProgram } from '../src/platform/process.ts';
import { RUNNER } from './options.ts';
import { runConfigure } from './runner-main.ts';
import { reportFailureOf } from './start-main.ts';

startProgram(runConfigure, reportFailureOf(RUNNER.name));
