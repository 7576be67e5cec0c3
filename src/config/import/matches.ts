/** Writes a list of members as the shortest `match` that takes them. */
import { isDeepStrictEqual } from 'node:util';
import { escaped } from '../../upstreams/matching.ts';
import type { Provided } from './groups.ts';
import type { WrittenMatch } from './providers.ts';
import type { Outlet, Server } from './servers.ts';

/** What can be an exit. DIRECT is one only where it is tested like a server. */
export type Leaf = Server | Provided | Outlet;

export const DIRECT_LINK = { name: 'DIRECT', link: 'direct' };

export interface Listing {
  /** The subscriptions' names, in the profile's order. */
  subscriptions: string[];
  /** The subscription that the imported profile itself is, with its servers' names. */
  own?: { name: string; servers: string[] };
}

export function matchesOf(leaves: Leaf[], isOrdered: boolean, { subscriptions, own }: Listing): WrittenMatch[] {
  const matches: WrittenMatch[] = [];
  for (const leaf of leaves) {
    const candidates = isOrdered ? matches.slice(-1) : matches;
    if (leaf.kind === 'provided') {
      const name = escaped(leaf.subscription);
      const isEarlier = (other: string): boolean =>
        subscriptions.map(escaped).indexOf(other) <= subscriptions.indexOf(leaf.subscription);
      const twin = candidates.find(
        ({ subscription, ...rest }) =>
          subscription && isDeepStrictEqual(rest, leaf.match) && (!isOrdered || subscription.every(isEarlier)),
      );
      if (!twin) matches.push({ subscription: [name], ...leaf.match });
      else if (!twin.subscription?.includes(name)) twin.subscription?.push(name);
    } else {
      const name = escaped(leaf.kind === 'server' ? leaf.upstream : DIRECT_LINK.name);
      const names = candidates.find(({ upstream }) => upstream)?.upstream;
      if (names) names.push(name);
      else matches.push({ upstream: [name] });
    }
  }
  // A group of all the provider's servers then follows the provider.
  const isWhole = (names?: string[]): boolean =>
    isDeepStrictEqual(isOrdered ? names : names?.toSorted(), isOrdered ? own?.servers : own?.servers.toSorted());
  const written = matches.map((match) => (own && isWhole(match.upstream) ? { subscription: [own.name] } : match));
  return written.filter((match, index) => !isDeepStrictEqual(match, written[index - 1]));
}
