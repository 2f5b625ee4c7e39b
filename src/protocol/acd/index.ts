export { type ArpPacket, decodeArp, encodeArp } from './arp.ts';
export { type AcdEvent, type AcdOptions, type AcdState, acdMachine, acdPassed } from './detector.ts';
