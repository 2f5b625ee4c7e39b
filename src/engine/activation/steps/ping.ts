import { type Duration, formatDuration, seconds } from '../../../base/time.ts';
import { type Family, familyOf, type Ip, parseIp } from '../../../net/ip.ts';
import type { EchoSocket } from '../../../platform-api.ts';
import { encodeEchoRequest, isEchoReply } from '../../../protocol/echo.ts';
import { type Progress, READY, waiting } from '../../progress.ts';
import type { Step, StepHost } from '../step.ts';

const INTERVAL = 250;
const TOKEN_SIZE = 16;

/** Holds the activation back until the gateway or `ip-ping-addresses` answer. It goes on anyway when the time is up. */
export class PingStep implements Step {
  progress: Progress = READY;

  constructor(readonly host: StepHost) {}

  async run(): Promise<void> {
    const { effective, stack, phase } = this.host.connection;
    // After a reapply there is nothing left to hold back.
    if (phase === 'activated' || !stack) return;
    const { connection } = effective;
    const gateways = (): Ip[] => stack.families.flatMap(({ desired }) => desired.gateway ?? []);
    await this.#await('gateway-ping-timeout', seconds(connection['gateway-ping-timeout'] ?? 0), gateways, false);
    const addresses = (connection['ip-ping-addresses'] ?? [])
      .flatMap((text) => parseIp(text) ?? [])
      .filter((address) => stack.family(familyOf(address)).method !== 'disabled');
    const needsAll = connection['ip-ping-addresses-require-all'] === 1;
    await this.#await('ip-ping-timeout', seconds(connection['ip-ping-timeout'] ?? 0), () => addresses, needsAll);
  }

  /** `targets` is asked anew each time, since the other family may bring its gateway later. */
  async #await(property: string, timeout: Duration, targets: () => Ip[], needsAll: boolean): Promise<void> {
    if (timeout === 0 || targets().length === 0) return;
    const { context, connection, sleepUntil, untilDone } = this.host;
    const { clock, random, sockets } = context.platform;
    const answered = new Set<Ip>();
    const silent = (): Ip[] => targets().filter((target) => !answered.has(target));
    const isMet = (): boolean => (needsAll ? silent().length === 0 : answered.size > 0);
    const names = (): string => silent().join(needsAll ? ' and ' : ' or ');
    this.progress = waiting(() => `waits for ${names()} to answer a ping`);
    const services = await untilDone(sockets.services());
    const token = random.bytes(TOKEN_SIZE);
    const opened = new Map<Family, EchoSocket>();
    const open = (family: Family): EchoSocket =>
      services.echo(connection.link, family, (message, sender) => {
        if (!isEchoReply(family, token, message) || !silent().includes(sender)) return;
        answered.add(sender);
        context.wake();
      });
    const deadline = clock.now() + timeout;
    try {
      for (let sequence = 1; !isMet() && clock.now() < deadline; sequence++) {
        for (const target of silent()) {
          const family = familyOf(target);
          try {
            const socket = opened.get(family) ?? open(family);
            opened.set(family, socket);
            socket.send(encodeEchoRequest(family, token, sequence), target);
          } catch {
            // There may be no route or source address yet, which is as good as a lost packet.
          }
        }
        await sleepUntil(Math.min(deadline, clock.now() + INTERVAL), isMet);
      }
    } finally {
      for (const socket of opened.values()) socket.close();
    }
    this.progress = READY;
    if (isMet()) return;
    const problem = `no answer to a ping from ${names()} in ${formatDuration(timeout)} (${property})`;
    context.log('warning', 'DEVICE', `${connection.name}: ${problem}; going on without one`);
  }
}
