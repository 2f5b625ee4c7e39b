// The native executable is both the runner and the generator, so that an initrd needs only one copy of the engine.
import { reportGeneratorFailure, runGenerator } from '../generator/command-main.ts';
import { toUtf8 } from '../src/base/bytes.ts';
import { exit, onFatalError, startProgram } from '../src/platform/process.ts';
import { readProfile } from '../src/profile/read.ts';
import { writeProfile } from '../src/profile/write.ts';
import { reportFailureOf } from '../src/startup/program-main.ts';
import { RUNNER } from './options.ts';
import { runConfigure } from './runner-main.ts';

// The reader and the writer build their tables for a setting when they first meet it. Every boot has these settings, and
// this line runs when the executable is built, so their tables are ready when it starts.
const { profile } = readProfile(
  toUtf8('[connection]\ntype=ethernet\n[ethernet]\n[ipv4]\nmethod=auto\n[ipv6]\nmethod=auto\n[user]\na.b=c\n'),
  '',
);
if (profile) writeProfile(profile);

startProgram((args, invokedAs) => {
  // It is nm-initrd-generator in an initrd, and nm-configure-generator on the PATH.
  if (!invokedAs.includes('generator')) return runConfigure(args);
  onFatalError((error) => exit(reportGeneratorFailure(error)));
  return runGenerator(args);
}, reportFailureOf(RUNNER.name));
