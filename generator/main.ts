import { startProgram } from '../src/platform/process.ts';
import { reportGeneratorFailure, runGenerator } from './command-main.ts';

startProgram(runGenerator, reportGeneratorFailure);
