import { hasCode, SystemError } from '../../base/errors.ts';
import { type Attribute, decodeAttributes } from '../../net/attributes.ts';
import type { GenericRequest } from '../../platform-api.ts';
import { Channel } from './channel.ts';
import { Fields, NLM_F_DUMP, octets, Payload, readU16 } from './message.ts';

const NETLINK_GENERIC = 16;
const GENL_ID_CTRL = 0x10;
const CTRL_CMD_GETFAMILY = 3;
const CTRL_ATTR_FAMILY_ID = 1;
const CTRL_ATTR_FAMILY_NAME = 2;
const GENERIC_HEADER = 4;

export class GenericNetlink {
  readonly #channel = new Channel({ protocol: NETLINK_GENERIC, receiveBuffer: 1 << 20 });

  async request(
    action: string,
    { family, version, command, attributes, dump }: GenericRequest,
  ): Promise<Attribute[][]> {
    const payload = new Payload(octets(command, version)).attributes(attributes).done();
    const type = await this.#familyId(action, family);
    const kind = dump ? 'dump' : 'query';
    const replies = await this.#channel.request({ action, type, flags: dump ? NLM_F_DUMP : 0, kind, payload });
    return replies.map((reply) => decodeAttributes(reply.subarray(GENERIC_HEADER)));
  }

  /** Asked each time: a module that is loaded again gets another number. Asking also loads it. */
  async #familyId(action: string, family: string): Promise<number> {
    const payload = new Payload(octets(CTRL_CMD_GETFAMILY, 1)).text(CTRL_ATTR_FAMILY_NAME, family).done();
    try {
      const [reply] = await this.#channel.request({ action, type: GENL_ID_CTRL, flags: 0, kind: 'query', payload });
      const id = reply && new Fields(reply, GENERIC_HEADER).bytes(CTRL_ATTR_FAMILY_ID);
      if (id) return readU16(id, 0);
    } catch (error) {
      if (!hasCode(error, 'ENOENT')) throw error;
    }
    throw new SystemError(action, 'ENOENT', `the kernel has no ${family} support`);
  }
}
