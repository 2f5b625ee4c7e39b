import { exit } from '../platform/process.ts';
import { runDaemon } from './io/start.ts';

void runDaemon(process.argv.slice(2)).then(exit);
