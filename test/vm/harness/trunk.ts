import { once } from 'node:events';
import { connect, type Socket } from 'node:net';

const TAG_OFFSET = 12;

/** QEMU's stream back end puts a 32-bit length before each frame. */
function relay(from: Socket, to: Socket, change: (frame: Buffer) => Buffer[] | undefined): void {
  let pending = Buffer.alloc(0);
  from.on('error', () => to.destroy());
  from.on('data', (data) => {
    pending = Buffer.concat([pending, data]);
    while (pending.length >= 4 && pending.length >= 4 + pending.readUInt32BE()) {
      const end = 4 + pending.readUInt32BE();
      const parts = change(pending.subarray(4, end));
      pending = pending.subarray(end);
      if (!parts) continue;
      const framed = Buffer.concat([Buffer.alloc(4), ...parts]);
      framed.writeUInt32BE(framed.length - 4);
      to.write(framed);
    }
  });
}

/**
 * A switch port that carries one tagged VLAN and drops everything else, for hosts whose kernel has no 802.1Q.
 * The paths are QEMU's sockets for the guest's card and for the tap on the untagged side.
 */
export async function connectTrunk(cardPath: string, tapPath: string, vlan: number): Promise<void> {
  const [card, tap] = [connect(cardPath), connect(tapPath)] as const;
  await Promise.all([once(card, 'connect'), once(tap, 'connect')]);
  const tag = Buffer.from([0x81, 0, vlan >> 8, vlan & 0xff]);
  relay(tap, card, (frame) => [frame.subarray(0, TAG_OFFSET), tag, frame.subarray(TAG_OFFSET)]);
  relay(card, tap, (frame) => {
    const withoutPriority = frame.readUInt32BE(TAG_OFFSET) & 0xffff0fff;
    if (withoutPriority !== tag.readInt32BE()) return undefined;
    return [frame.subarray(0, TAG_OFFSET), frame.subarray(TAG_OFFSET + tag.length)];
  });
}
