import { FAMILIES, type Family } from '../../src/net/ip.ts';
import { suggest, type Warn } from '../argument.ts';
import { type Draft, hasAddress, ipOf } from '../draft.ts';

/** `dual` is `dhcp,dhcp6`: it waits for both families, where `auto` waits for IPv4 alone. */
export type Method = 'none' | 'auto' | 'dhcp' | 'dhcp6' | 'dual' | 'link6' | 'ibft';

const SPELLINGS = new Map<string, Method>([
  ['dhcp', 'dhcp'],
  ['dhcp6', 'dhcp6'],
  ['auto6', 'dhcp6'],
  ['either6', 'dhcp6'],
  ['link6', 'link6'],
  ['none', 'none'],
  ['off', 'none'],
  ['auto', 'auto'],
  ['on', 'auto'],
  ['any', 'auto'],
  ['single-dhcp', 'dhcp'],
  ['bootp', 'dhcp'],
  ['both', 'dhcp'],
  ['ibft', 'ibft'],
  ['fw', 'ibft'],
]);

const wordsOf = (text: string): string[] =>
  text
    .split(',')
    .map((word) => word.trim())
    .filter((word) => word !== '');

/** Undefined for empty text, an unknown word or methods that do not combine. */
export function parseMethod(text: string): Method | undefined {
  const methods = new Set(wordsOf(text).map((word) => SPELLINGS.get(word)));
  if (methods.has('auto')) methods.delete('dhcp6');
  if (methods.size === 2 && methods.has('dhcp') && methods.has('dhcp6')) return 'dual';
  return methods.size === 1 ? [...methods][0] : undefined;
}

export function methodOrAuto(text: string, warn: Warn): Method {
  const method = text === '' ? 'auto' : parseMethod(text);
  if (method !== undefined) return method;
  const unknown = wordsOf(text).find((word) => !SPELLINGS.has(word));
  if (unknown === undefined)
    warn(`the methods '${text}' do not combine, so 'auto' is used`, 'for both families write dhcp,dhcp6');
  else warn(`the method '${unknown}' is unknown, so 'auto' is used`, suggest(unknown, [...SPELLINGS.keys()]));
  return 'auto';
}

function requireFamily(draft: Draft, family: Family, method: 'auto' | 'link-local'): void {
  Object.assign(ipOf(draft, family), { method, 'may-fail': false });
}

/** Whether an earlier argument for the device named this family's method. `on` is `auto` with no address. */
const wasAskedFor = ({ methods }: Draft, family: Family): boolean =>
  (family === 4 ? ['dhcp', 'dual', 'on'] : ['dhcp6', 'dual', 'link6']).some((method) => methods.has(method));

/** An `ip=` for one address family switches the other off, unless another `ip=` for the device asks for that one. */
function switchOffUnlessWanted(draft: Draft, family: Family): void {
  if (!hasAddress(draft, family) && !wasAskedFor(draft, family)) ipOf(draft, family).method = 'disabled';
}

/** `none` with no address says that the device is to have no automatic configuration. */
function switchOffUnlessStatic(draft: Draft, family: Family, warn: Warn): void {
  if (hasAddress(draft, family)) return;
  const ip = ipOf(draft, family);
  if (ip.method !== 'disabled' && wasAskedFor(draft, family)) {
    warn(`this switches off IPv${family}, which an earlier ip= asked for`, 'put this argument first');
  }
  ip.method = 'disabled';
}

function awaitFamily(draft: Draft, family: Family, requiredTimeout: number): void {
  const ip = ipOf(draft, family);
  if (ip.method === 'disabled') Object.assign(ip, { method: 'auto', 'required-timeout': requiredTimeout });
}

/** Separate `dhcp` and `dhcp6` arguments for one device add up, where no static address is involved. */
function completesDual(draft: Draft, method: Method): boolean {
  const counterpart = method === 'dhcp' ? 'dhcp6' : method === 'dhcp6' ? 'dhcp' : undefined;
  if (counterpart === undefined || hasAddress(draft, 4)) return false;
  if (method === 'dhcp' && hasAddress(draft, 6)) return false;
  return draft.methods.has(counterpart) || draft.methods.has('dual');
}

/**
 * Applies an `ip=` method to the draft. Call it after adding the static address, since a family that has one is never
 * switched off.
 */
export function applyMethod(
  draft: Draft,
  { method, isStatic }: { readonly method: Method; readonly isStatic: boolean },
  requiredTimeout: number,
  warn: Warn,
): void {
  if (completesDual(draft, method)) {
    for (const family of FAMILIES) {
      const settings = { method: 'auto', 'may-fail': !hasAddress(draft, family), 'required-timeout': requiredTimeout };
      Object.assign(ipOf(draft, family), settings);
    }
  } else if (method === 'dual') {
    for (const family of FAMILIES) awaitFamily(draft, family, requiredTimeout);
    draft.ipv6['required-timeout'] = requiredTimeout;
  } else if (method === 'auto') {
    if (!isStatic) {
      awaitFamily(draft, 4, requiredTimeout);
      draft.methods.add('on');
    }
  } else {
    if (method === 'none') {
      for (const family of FAMILIES) {
        if (isStatic) switchOffUnlessWanted(draft, family);
        else switchOffUnlessStatic(draft, family, warn);
      }
    } else if (method === 'dhcp') {
      requireFamily(draft, 4, 'auto');
      if (!hasAddress(draft, 6) && !draft.methods.has('link6')) draft.ipv6.method = 'auto';
    } else if (method !== 'ibft') {
      requireFamily(draft, 6, method === 'link6' ? 'link-local' : 'auto');
      switchOffUnlessWanted(draft, 4);
    }
    const isStillAwaited = draft.ipv4.method === 'auto' && draft.ipv4['may-fail'] !== false && method !== 'ibft';
    if (!isStillAwaited) draft.ipv4['required-timeout'] = undefined;
  }
  draft.methods.add(method);
}
