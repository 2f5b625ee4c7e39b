// The native executable is both the runner and the generator, so that an initrd needs only one copy of the engine.
import { reportGeneratorFailure, runGenerator } from '../generator/command-main.ts';
import { exit, onFatalError, startProgram } from '../src/platform/process.ts';
import { reportFailureOf } from '../src/startup/program-main.ts';
import { RUNNER } from './options.ts';
import { runConfigure } from './runner-main.ts';

startProgram((args, invokedAs) => {
  // It is nm-initrd-generator in an initrd, and nm-configure-generator on the PATH.
  if (!invokedAs.includes('generator')) return runConfigure(args);
  onFatalError((error) => exit(reportGeneratorFailure(error)));
  return runGenerator(args);
}, reportFailureOf(RUNNER.name));
