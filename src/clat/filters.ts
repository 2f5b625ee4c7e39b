// Attaches the translator to a link as two tc filters, which need no process.
import { hasCode, messageOf, missingModuleText } from '../base/errors.ts';
import { be16, nested, text, u32, unsignedOf } from '../net/attributes.ts';
import { FAMILIES, type Family } from '../net/ip.ts';
import type { Link } from '../net/link.ts';
import { NLM_F_CREATE, NLM_F_DUMP, NLM_F_REPLACE } from '../net/netlink.ts';
import type { Kernel } from '../platform-api.ts';
import type { Profile } from '../profile/profile.ts';
import { INGRESS } from '../profile/syntax/traffic-control.ts';
import { tcMessage } from '../traffic-control/messages.ts';
import type { Mapping } from './mapping.ts';
import { translator } from './translator.ts';

const RTM = { newQueue: 36, deleteQueue: 37, newFilter: 44, deleteFilter: 45, getFilter: 46 };
const TCA = { kind: 1, options: 2 };
const TCA_BPF = { descriptor: 6, name: 7, flags: 8 };
const DIRECT_ACTION = 1;
const CLSACT_HANDLE = 0xffff_0000;
const PRIORITY = 464;
/** IPv4 is translated at the egress hook, and IPv6 at the ingress hook. */
const HOOKS = { 4: { parent: 0xffff_fff3, etherType: 0x0800 }, 6: { parent: 0xffff_fff2, etherType: 0x86dd } };

const filterInfo = (family: Family): number => (PRIORITY << 16) | unsignedOf(be16(0, HOOKS[family].etherType).value);
const queueMessage = (index: number): Uint8Array =>
  tcMessage(index, INGRESS, CLSACT_HANDLE, 0, [text(TCA.kind, 'clsact')]);

function advised(error: unknown, advice: Readonly<Record<string, string>>): never {
  const [, fix] = Object.entries(advice).find(([code]) => hasCode(error, code)) ?? [];
  throw fix === undefined ? error : new Error(`${messageOf(error)}; ${fix}`);
}

/** Replaces an earlier translator without losing a packet. */
export async function attachTranslator(kernel: Kernel, link: Link, mapping: Mapping): Promise<void> {
  const { index, name, hardware } = link;
  const action = `set up ipv4.clat on ${name}`;
  if (hardware === 'infiniband') throw new Error('ipv4.clat does not work on InfiniBand; set it to no');
  await kernel.routeRequest(action, RTM.newQueue, NLM_F_CREATE, queueMessage(index)).catch((error: unknown) => {
    const EINVAL = 'replace its ingress queue with a clsact queue';
    if (!hasCode(error, 'EEXIST')) advised(error, { ENOENT: missingModuleText('sch_ingress'), EINVAL });
  });
  for (const family of FAMILIES) {
    const attach = (descriptor: number): Promise<unknown> => {
      const options = [
        u32(TCA_BPF.descriptor, descriptor),
        text(TCA_BPF.name, 'clat'),
        u32(TCA_BPF.flags, DIRECT_ACTION),
      ];
      const attributes = [text(TCA.kind, 'bpf'), nested(TCA.options, options)];
      const message = tcMessage(index, HOOKS[family].parent, 1, filterInfo(family), attributes);
      return kernel.routeRequest(action, RTM.newFilter, NLM_F_CREATE | NLM_F_REPLACE, message);
    };
    const program = translator(family, mapping, hardware === 'ether' ? 14 : 0);
    await kernel.withClassifier(action, program, attach).catch((error: unknown) =>
      advised(error, {
        ENOENT: missingModuleText('cls_bpf'),
        EACCES: "this kernel's verifier refuses the translator; allow the capability CAP_PERFMON",
        ENOSYS: 'use a kernel with CONFIG_BPF_SYSCALL',
        EPERM: 'allow the capability CAP_BPF and the system call bpf',
      }),
    );
  }
}

/** Also removes the queue that held the filters, unless it has others or the profile asks for it. */
export async function detachTranslator(kernel: Kernel, { index, name }: Link, profile?: Profile): Promise<void> {
  const request = (type: number, flags: number, message: Uint8Array): Promise<Uint8Array[]> =>
    kernel.routeRequest(`remove ipv4.clat from ${name}`, type, flags, message).catch((error: unknown) => {
      if (hasCode(error, 'ENOENT', 'EINVAL', 'ENODEV')) return [];
      throw error;
    });
  let others = 0;
  for (const family of FAMILIES) {
    const { parent } = HOOKS[family];
    await request(RTM.deleteFilter, 0, tcMessage(index, parent, 0, filterInfo(family), [text(TCA.kind, 'bpf')]));
    others += (await request(RTM.getFilter, NLM_F_DUMP, tcMessage(index, parent))).length;
  }
  const isAskedFor = Object.values(profile?.tc?.qdiscs ?? {}).some((queue) => queue.includes('clsact'));
  if (others === 0 && !isAskedFor) await request(RTM.deleteQueue, 0, queueMessage(index));
}
