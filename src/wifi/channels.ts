import type { Values } from '../profile/profile.ts';

/** The names of `wifi.band`: 2.4 GHz, 5 GHz and 6 GHz. */
export type Band = NonNullable<Values<'wifi'>['band']>;

export const bandOf = (megahertz: number): Band => (megahertz < 3000 ? 'bg' : megahertz < 5925 ? 'a' : '6GHz');

export const BAND_NAMES: Readonly<Record<string, string>> = { bg: '2.4 GHz', a: '5 GHz', '6GHz': '6 GHz' };

/** The centre of a channel in MHz (IEEE 802.11, annex E). Undefined where the band has no such channel. */
export function frequencyOf(band: Band, channel: number): number | undefined {
  if (channel < 1) return undefined;
  if (band === 'bg') return channel === 14 ? 2484 : channel < 14 ? 2407 + 5 * channel : undefined;
  if (band === '6GHz') return channel === 2 ? 5935 : channel <= 233 ? 5950 + 5 * channel : undefined;
  if (channel > 196) return undefined;
  return (channel >= 182 ? 4000 : 5000) + 5 * channel;
}

/** The one frequency that a profile allows, if it names a channel. */
export const fixedFrequency = ({ band, channel }: Values<'wifi'>): number | undefined =>
  band && channel ? frequencyOf(band, channel) : undefined;

/** For a network of our own: the least crowded of the channels that need no radar detection and do not overlap. */
export function quietestFrequency(band: Band, inUse: readonly number[]): number {
  const candidates = band === 'bg' ? [2412, 2437, 2462] : band === 'a' ? [5180, 5200, 5220, 5240] : [5975];
  const neighbours = (candidate: number): number => inUse.filter((other) => Math.abs(other - candidate) < 20).length;
  return candidates.reduce((best, candidate) => (neighbours(candidate) < neighbours(best) ? candidate : best));
}
