import { concatBytes, toUtf8 } from '../base/bytes.ts';
import { hostInteger } from '../net/attributes.ts';
import { checked } from './errno.ts';
import { AF_NETLINK, SOCK_RAW, Socket } from './sockets/socket.ts';
import { SYS, syscall } from './syscall.ts';

const NETLINK_AUDIT = 9;
const AUDIT_USYS_CONFIG = 1111;
const NLM_F_REQUEST = 1;
const NLMSG_HEADER = 16;

/** Hands a record of a change to the system's configuration to the kernel, which passes it on to auditd. */
export function sendAuditRecord(record: string): void {
  const text = toUtf8(`${record}\0`);
  const header = [hostInteger(NLMSG_HEADER + text.length, 4), hostInteger(AUDIT_USYS_CONFIG, 2)];
  const message = concatBytes([...header, hostInteger(NLM_F_REQUEST, 2), new Uint8Array(8), text]);
  const socket = new Socket('the audit socket', [AF_NETLINK, SOCK_RAW, NETLINK_AUDIT]);
  try {
    const action = 'write an audit record';
    checked(action, syscall(SYS.write, socket.descriptor, message, message.length));
    // The kernel answers only to refuse, and has done so by now. The error number follows the header.
    const reply = new Int32Array(NLMSG_HEADER / 4 + 1);
    syscall(SYS.read, socket.descriptor, new Uint8Array(reply.buffer), reply.byteLength);
    checked(action, reply.at(-1) ?? 0);
  } finally {
    socket.close();
  }
}
