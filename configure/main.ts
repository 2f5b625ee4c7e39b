import { exit } from '../src/platform/process.ts';
import { runConfigure } from './runner-main.ts';

void runConfigure(process.argv.slice(2)).then(exit);
