import { concatBytes, fromUtf8 } from '../../base/bytes.ts';
import { c } from './bindings.ts';
import { makePipe, readInBackground } from './descriptors.ts';
import { files } from './files.ts';

const AF_UNSPEC = 0;
const AF_INET = 2;

/** musl reads /etc/hosts and resolv.conf afresh for each question. */
function lookUp(question: string, family: number, isAddress: boolean): Promise<string[]> {
  return new Promise((resolve) => {
    const pipe = makePipe();
    if (typeof pipe === 'number') return resolve([]);
    const chunks: Uint8Array[] = [];
    readInBackground(
      pipe[0],
      (bytes) => chunks.push(bytes),
      () => resolve(fromUtf8(concatBytes(chunks)).split('\n').filter(Boolean)),
    );
    if (!c.lookUp(question, family, isAddress, pipe[1])) files.close(pipe[1]);
  });
}

/** musl gives no answer at all if a server refuses or ignores the question for IPv6 addresses, so IPv4 is asked alone too. */
export async function lookUpName(name: string): Promise<string[]> {
  const ipv4Only = lookUp(name, AF_INET, false);
  const addresses = await lookUp(name, AF_UNSPEC, false);
  return addresses.length > 0 ? addresses : ipv4Only;
}

export const lookUpAddress = async (address: string): Promise<string | undefined> =>
  (await lookUp(address, AF_UNSPEC, true))[0];
