import { system } from '#host';
import { concatBytes, fromUtf8 } from '../../base/bytes.ts';
import { adviceToInstall } from '../../config/missing-program.ts';
import { familyOf } from '../../net/ip.ts';
import { checked } from '../../platform/errno.ts';
import { linuxFiles } from '../../platform/files.ts';
import { environment, onExit } from '../../platform/process.ts';
import { programs } from '../../platform/programs.ts';
import { SYS, syscall } from '../../platform/syscall.ts';
import { pageReceiver } from '../connectivity/http.ts';
import type { Page, PageRequest } from '../connectivity/request.ts';
import type { WebAddress } from '../connectivity/uri.ts';

/** Registers something that has to be closed when the request ends. */
export type OnEnd = (close: () => void) => void;

const SIGKILL = 9;
const EXIT_UNTRUSTED_CERTIFICATE = 60;
const EXIT_NO_AUTHORITIES = 77;
const MAX_MESSAGE_BYTES = 1024;
const FIRST_BYTE_OF_HTTP = 0x48;

/** curl gets no other variable, so that it uses no proxy. */
const TRUST_VARIABLES = ['CURL_CA_BUNDLE', 'SSL_CERT_FILE', 'SSL_CERT_DIR'];

class UntrustedCertificate extends Error {}

function argumentsFor({ link, addresses }: PageRequest, { host, port }: WebAddress): string[] {
  const numeric = addresses.map((address) => (familyOf(address) === 6 ? `[${address}]` : address));
  return [
    // This one has to be first. It keeps curl from reading a .curlrc.
    '--disable',
    ...['--silent', '--show-error', '--globoff', '--config', '-', '--interface', `if!${link.name}`],
    // The answer comes out as it arrives and as it was sent, for the reader that plain HTTP has too.
    ...['--http1.1', '--raw', '--no-buffer', '--dump-header', '-', '--header', 'Connection: close'],
    ...(host.includes(':') ? [] : ['--resolve', `${host}:${port}:${numeric.join(',')}`]),
  ];
}

/** The URI goes to standard input, because anyone can read a command line. */
function inputFor({ authority, target, credentials }: WebAddress): string {
  const authorization = credentials === undefined ? '' : `header = "Authorization: Basic ${credentials}"\n`;
  return `url = "https://${authority}${target}"\n${authorization}`;
}

function runCurl(path: string, args: string[], input: string, bodyBytes: number, onEnd: OnEnd): Promise<Page> {
  const variables = TRUST_VARIABLES.map((name) => [name, environment(name)]).filter(([, value]) => value);
  return new Promise((resolve, reject) => {
    // Both of curl's streams come to `output`. One that does not start as HTTP does is an error message.
    let isAnswer: boolean | undefined;
    let message: Uint8Array = new Uint8Array();
    let hasExited = false;
    const receiver = pageReceiver(bodyBytes, resolve, reject);
    const output = (bytes: Uint8Array): void => {
      isAnswer ??= bytes[0] === FIRST_BYTE_OF_HTTP;
      if (isAnswer) receiver.push(bytes);
      else if (message.length < MAX_MESSAGE_BYTES) message = concatBytes([message, bytes]);
    };
    const exited = (status: number | undefined, signal?: string): void => {
      hasExited = true;
      const reason = fromUtf8(message).split('\n', 1)[0] || `curl ended with ${signal ?? `status ${status}`}`;
      if (isAnswer) receiver.end();
      else if (status === EXIT_NO_AUTHORITIES)
        reject(new UntrustedCertificate(`${reason}; install the package ca-certificates`));
      else reject(status === EXIT_UNTRUSTED_CERTIFICATE ? new UntrustedCertificate(reason) : new Error(reason));
    };
    system
      .spawn({ path, args, env: Object.fromEntries(variables), input }, { output, exited })
      .then((pid) => {
        checked(`run ${path}`, pid);
        const kill = (): void => void (hasExited || syscall(SYS.kill, pid, SIGKILL));
        onEnd(onExit(kill));
        onEnd(kill);
      })
      .catch(reject);
  });
}

/** Fetches an `https://` page with curl, which verifies the certificate. */
export async function fetchWithCurl(request: PageRequest, address: WebAddress, onEnd: OnEnd): Promise<Page> {
  const path = programs.findProgram('curl');
  if (path === undefined)
    throw new Error(`an https:// check needs curl; ${adviceToInstall(linuxFiles, 'curl')}, or use an http:// address`);
  const run = (...more: string[]): Promise<Page> => {
    const args = [...argumentsFor(request, address), ...more];
    return runCurl(path, args, inputFor(address), request.bodyBytes, onEnd);
  };
  try {
    return await run();
  } catch (error) {
    // These authorities add to the system's, whereas --cacert may replace them.
    const extraAuthorities = environment('NODE_EXTRA_CA_CERTS');
    if (error instanceof UntrustedCertificate && extraAuthorities) return run('--cacert', extraAuthorities);
    throw error;
  }
}
