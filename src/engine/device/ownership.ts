/** Whose configuration a link has. */
export type Ownership =
  /** This process has not activated the link, and no other program is known to use it. */
  | { readonly kind: 'unclaimed' }
  /** We have activated it. Whatever else is on it may be left over from that, so it does not count as external. */
  | { readonly kind: 'ours' }
  /** It was ours and has been empty since, so anything that is added now is another program's. */
  | { readonly kind: 'released' }
  | { readonly kind: 'external'; readonly wasOurs: boolean }
  /** Another program has created this virtual link and not yet configured it. It is shown as unmanaged. */
  | { readonly kind: 'unfinished'; readonly isInUse: boolean };

/** What can be seen of a link that has no activation. */
export interface LinkUse {
  readonly isInUse: boolean;
  readonly isEmpty: boolean;
  readonly isUnfinished: boolean;
}

export const isClaimed = (ownership: Ownership): boolean =>
  ownership.kind === 'external' ? ownership.wasOurs : ownership.kind === 'ours' || ownership.kind === 'released';

/** `use` is undefined for a link that has an activation, or whose use by others is not tracked. */
export function nextOwnership(before: Ownership, use: LinkUse | undefined): Ownership {
  const wasOurs = isClaimed(before);
  if (!use) return { kind: wasOurs ? 'ours' : 'unclaimed' };
  if (before.kind === 'ours' && !use.isEmpty) return before;
  if (use.isUnfinished && !wasOurs) return { kind: 'unfinished', isInUse: use.isInUse };
  if (use.isInUse) return { kind: 'external', wasOurs };
  return { kind: wasOurs ? 'released' : 'unclaimed' };
}
