import type { Access } from './bus/interface.ts';
import { NM } from './names.ts';

/** NetworkManager's polkit actions. Clients ask about all of them, those for radios included. */
const NAMES = [
  'checkpoint-rollback',
  'enable-disable-connectivity-check',
  'enable-disable-network',
  'enable-disable-statistics',
  'enable-disable-wifi',
  'enable-disable-wimax',
  'enable-disable-wwan',
  'network-control',
  'reload',
  'settings.modify.global-dns',
  'settings.modify.hostname',
  'settings.modify.own',
  'settings.modify.system',
  'sleep-wake',
  'wifi.scan',
  'wifi.share.open',
  'wifi.share.protected',
] as const;

export const ACTIONS = NAMES.map((name) => `${NM}.${name}`);

/** `operation` is the name in the audit log. */
export const needs = (operation: string, ...names: (typeof NAMES)[number][]): Access => ({
  operation,
  actions: names.map((name) => `${NM}.${name}`),
});

export const rootOnly = (operation: string): Access => needs(operation);
