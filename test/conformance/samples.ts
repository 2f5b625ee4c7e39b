import { join } from 'node:path';
import { PROJECT } from '../support/project.ts';

/** NetworkManager's samples and manuals. Their licences keep them out of this repository. */
export const sample = (path: string): string => join(PROJECT, '../shared', path);
