import { messageOf } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import { seconds } from '../base/time.ts';
import type { Host } from '../platform-api.ts';

const FIREWALLD = 'org.fedoraproject.FirewallD1';
const OBJECT = '/org/fedoraproject/FirewallD1';
const TIME_LIMIT = seconds(10);

/**
 * Calls a method of firewalld's zone interface for the link, and resolves to what went wrong. The runner has no D-Bus
 * client, and `firewall-cmd` would turn round and ask the daemon to change the profile.
 */
export async function callFirewalld(
  host: Host,
  method: string,
  zone: string,
  link: string,
): Promise<string | undefined> {
  // A machine without firewalld, such as an initrd, has no zones.
  if (host.findProgram('firewalld') === undefined) return undefined;
  const [dbusSend, busctl] = [host.findProgram('dbus-send'), host.findProgram('busctl')];
  const program = dbusSend ?? busctl;
  if (program === undefined) return 'neither dbus-send nor busctl is installed';
  const values = [zone, link];
  const args = dbusSend
    ? ['--system', '--print-reply', `--dest=${FIREWALLD}`, OBJECT, `${FIREWALLD}.zone.${method}`]
    : ['call', '--', FIREWALLD, OBJECT, `${FIREWALLD}.zone`, method, 'ss'];
  try {
    const all = [...args, ...values.map((value) => (dbusSend ? `string:${value}` : value))];
    const { exitCode, timedOut, output } = await host.run(program, all, { timeout: TIME_LIMIT });
    if (exitCode === 0 || output.includes('ZONE_ALREADY_SET')) return undefined;
    return timedOut ? 'firewalld did not answer' : printable(output.trim());
  } catch (error) {
    return messageOf(error);
  }
}
