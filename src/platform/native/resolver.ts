import { concatBytes, fromUtf8 } from '../../base/bytes.ts';
import { c } from './bindings.ts';
import { makePipe, readInBackground } from './descriptors.ts';
import { files } from './files.ts';

/** musl reads /etc/hosts and resolv.conf afresh for each question. */
export function lookUp(question: string, isAddress: boolean): Promise<string[]> {
  return new Promise((resolve) => {
    const pipe = makePipe();
    if (typeof pipe === 'number') return resolve([]);
    const chunks: Uint8Array[] = [];
    readInBackground(
      pipe[0],
      (bytes) => chunks.push(bytes),
      () => resolve(fromUtf8(concatBytes(chunks)).split('\n').filter(Boolean)),
    );
    if (!c.lookUp(question, isAddress, pipe[1])) files.close(pipe[1]);
  });
}
