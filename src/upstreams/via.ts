/** The profile's `via`, which puts an upstream behind another from any source. */
import { ExitpoolError, refuse } from '../lib/errors.ts';
import { sha256 } from '../lib/hash.ts';
import { addTo, getOrInsert } from '../lib/maps.ts';
import { formatEndpoint } from '../lib/net/endpoint.ts';
import type { Steps } from '../lib/slices.ts';
import { behind, hopsOf, loopThrough, MAX_HOPS, quoted, TOO_LONG } from './chain.ts';
import { freeId, identityOf } from './identity.ts';
import { dialledAs, type ListedUpstream } from './listed.ts';
import type { Problem } from './sources.ts';

/** An upstream as its source gives it. */
export interface Listing {
  upstream: ListedUpstream;
  source: 'link' | 'file' | 'url';
  place: string;
  via?: string;
}

/** Keeps the order. An upstream whose chain cannot be built is left out, with a problem. */
export function* withFronts(listings: Listing[], problems: Problem[]): Steps<ListedUpstream[]> {
  if (!listings.some(({ via }) => via)) return listings.map(({ upstream }) => upstream);
  const named = new Map<string, Listing[]>();
  const taken = new Set<string>();
  for (const listing of listings) {
    yield;
    const { id, name, otherNames = [] } = listing.upstream;
    if (!listing.via) taken.add(id);
    for (const each of new Set([name, ...otherNames])) addTo(named, each, listing);
  }
  const fronts = new Map<string, Listing[]>();
  const frontsNamed = (name: string): Listing[] => getOrInsert(fronts, name, () => likeliest(name, named.get(name)));
  const upstreams: ListedUpstream[] = [];
  const failures = new Map<string, Required<Problem>>();
  for (const listing of listings) {
    yield;
    try {
      const upstream = listing.via ? joined(hopsFrom(listing, frontsNamed), taken) : listing.upstream;
      taken.add(upstream.id);
      upstreams.push(upstream);
    } catch (error) {
      if (!(error instanceof ExitpoolError)) throw error;
      const { place } = listing;
      getOrInsert(failures, place + error.message, () => ({ place, message: error.message, unread: 0 })).unread++;
    }
  }
  problems.push(...failures.values());
  return upstreams;
}

/** The profile's own links come first, so that no provider can take their place by a name. */
function likeliest(name: string, listings: Listing[] = []): Listing[] {
  const rank = ({ source, upstream }: Listing): number => (source === 'link' ? 0 : 2) + Number(upstream.name !== name);
  const best = listings.reduce((lowest, listing) => Math.min(lowest, rank(listing)), Infinity);
  return listings.filter((listing) => rank(listing) === best);
}

/** The listing, its front, and so on. */
function hopsFrom(landing: Listing, frontsNamed: (name: string) => Listing[]): [Listing, ...Listing[]] {
  const path: [Listing, ...Listing[]] = [landing];
  for (let { via } = landing; via;) {
    const found = frontsNamed(via);
    const front = found[0] ?? refuse(`via ${quoted(via)}: no upstream has that name; give one server's whole name`);
    if (found.length > 1) refuse(`via ${quoted(via)}: ${found.length} upstreams have that name`);
    if (path.includes(front)) refuse(loopThrough(via));
    if (path.push(front) > MAX_HOPS) refuse(TOO_LONG);
    via = front.via;
  }
  return path;
}

/** A chain stays the same upstream for as long as each of its hops does. */
function joined(path: [Listing, ...Listing[]], taken: Set<string>): ListedUpstream {
  const { fetched, ...landing } = path[0].upstream;
  const dial = path.map(({ upstream }) => upstream.dial.reveal()).reduce((rest, front) => behind(front, rest));
  // With any edit of a link the id changes, so under one id only a file or a provider can change the dial.
  const ids = path.map(({ source, upstream }) =>
    source === 'link' ? identityOf(upstream.dial.reveal()) : upstream.id,
  );
  const sources = path.map(({ source }) => source);
  return {
    ...landing,
    id: freeId(sha256(ids.join()).slice(0, landing.id.length), taken),
    ...(sources.includes('url') && !sources.includes('file') && { fetched: true }),
    ...dialledAs(dial),
  };
}

/** Marks the servers that a chain enters by. Those of a group are not: the group may be all that a provider has. */
export function markFronts(upstreams: ListedUpstream[]): void {
  const byLanding = new Map<string, ListedUpstream[]>();
  for (const each of upstreams)
    if (each.chain) addTo(byLanding, `${each.name} ${formatEndpoint(each.chain.landing)}`, each);
  const chains = [...byLanding.values()].filter(({ length }) => length === 1).flat();
  const fronts = chains.flatMap(({ dial }) => hopsOf(dial.reveal()).slice(1));
  const [hosts, identities] = [new Set(fronts.map((front) => dialledAs(front).host)), new Set(fronts.map(identityOf))];
  for (const each of upstreams)
    if (hosts.has(each.host) && identities.has(identityOf(each.dial.reveal()))) each.isFront = true;
}

/** The servers that are to be reached only through a front, whether or not their chains could be built. */
export function landingsIn(listings: Listing[]): Set<string> {
  return new Set(
    listings.flatMap(({ upstream, via }) =>
      (upstream.chain ?? via) ? formatEndpoint(upstream.chain?.landing ?? upstream) : [],
    ),
  );
}
