import { addTo } from '../lib/maps.ts';
import { bitsOf } from './address.ts';
import { ClauseTest, type Circumstances, type Grounds } from './clause-test.ts';
import { ItemIndex } from './item-index.ts';
import { isWayOut, partsOf, PRIVATE_LABEL, REJECT } from './rule.ts';
import { keyOf, type IndexedClause, type IndexedRoute, type Item } from './rulebook.ts';
import { isInForce, WEEKDAYS } from './time.ts';

export type { Circumstances };

/** Names and addresses are canonical. */
export interface Destination {
  name?: string;
  /** The name is only what the app says inside the connection, so it makes nothing private. */
  isSniffed?: boolean;
  addresses: string[];
  /** The position of the route that had the name looked up. The addresses are for rules from there on. */
  lookedUpAt?: number;
}

/** Where a rule's target leads at the moment, since a pool may point at `direct` or `reject`. */
export type DestinationOf = (target: string) => string;

export interface Match extends Grounds {
  route: IndexedRoute;
  position: number;
}

/** A smaller index is built again at each change, so that changes do not pile up indexes. */
const WORTH_KEEPING = 2000;
const NO_HITS = new Map<string, string>();

/** Finds the first route that a connection matches. Every position is an index of the routes. */
export class Matcher {
  readonly #routes: IndexedRoute[];
  readonly #timeZone?: string;
  readonly #indexes: ItemIndex[];
  /** The routes that are tried when an item matches, by its key. `item` is absent for one that is nested in its route. */
  readonly #uses = new Map<string, { position: number; item?: string }[]>();
  /** The positions of the routes that need no item to match, by the user that they are for. */
  readonly #anywhere = new Map<string | undefined, number[]>();
  /** The positions of the routes that look a name up. */
  readonly #resolving: number[] = [];
  /** The position of the first rule that asks for a name. */
  readonly #firstByName: number;
  /** The timed and the expiring rules, by position. Those that reject are curfews, which end open connections too. */
  readonly #timed = new Map<number, IndexedRoute>();
  /** There is a curfew, or a rule that rejects what an earlier one lets in for a time. */
  readonly #mayEnd: boolean = false;
  readonly #lifts: IndexedRoute[] = [];
  /** The conditions whose answer changes as time passes. */
  readonly #schedules: IndexedClause[] = [];

  /** It takes over the large indexes of `before`, so a change does not read the lists again. */
  constructor(
    routes: IndexedRoute[],
    timeZone: string | undefined,
    readList: (name: string) => string,
    before?: Matcher,
  ) {
    this.#routes = routes;
    this.#timeZone = timeZone;
    const firstByName = routes.findIndex((route) => route.label !== PRIVATE_LABEL && asksForName(route));
    this.#firstByName = firstByName < 0 ? Infinity : firstByName;
    const items = new Map<string, Item>();
    for (const [position, route] of routes.entries()) {
      if (route.resolve) this.#resolving.push(position);
      for (const part of partsOf<IndexedClause>(route)) {
        for (const each of part.items ?? []) items.set(keyOf(each), each);
        if (hasSchedule(part)) this.#schedules.push(part);
      }
      if (route.lifts) {
        this.#lifts.push(route);
        continue;
      }
      if (partsOf<IndexedClause>(route).some(hasSchedule)) this.#timed.set(position, route);
      this.#mayEnd ||= route.to === REJECT && this.#timed.size > 0;
      const needed = neededItems(route);
      if (!needed) for (const user of route.user ?? [undefined]) addTo(this.#anywhere, user, position);
      for (const each of needed ?? []) addTo(this.#uses, keyOf(each), { position, item: route.items && each.item });
    }
    const kept = (before ? before.#indexes : []).filter((index) => isMostlyOf(index, items));
    const fresh = new ItemIndex();
    for (const [key, item] of items) {
      if (kept.some(({ sizes }) => sizes.has(key))) continue;
      fresh.add(key, 'list' in item ? (JSON.parse(readList(item.list)) as string[]) : item.entries);
    }
    this.#indexes = [...kept, fresh];
  }

  /** The last route matches everything, so there is always a match. */
  match(destination: Destination, circumstances: Circumstances, destinationOf: DestinationOf = (to) => to): Match {
    const { isSniffed, lookedUpAt } = destination;
    const hits = this.#hitsOf(destination);
    const test = new ClauseTest(circumstances, hits, this.#timeZone);
    const candidates: ({ position: number } & Grounds)[] = [];
    let isPrivate = false;
    for (const [key, entry] of hits) {
      for (const { position, item } of this.#uses.get(key) ?? []) {
        const { label, byName } = this.#routes[position]!;
        if (label === PRIVATE_LABEL && (byName ? isSniffed : lookedUpAt !== undefined)) continue;
        isPrivate ||= label === PRIVATE_LABEL;
        candidates.push({ position, item, entry });
      }
    }
    let best: Match | undefined;
    const attempt = (position: number, own?: Grounds): void => {
      const route = this.#routes[position]!;
      if (position < (lookedUpAt ?? 0) || position >= (best?.position ?? Infinity)) return;
      if (route.publicOnly && (isPrivate || isWayOut(destinationOf(route.to)))) return;
      const grounds = test.judge(route, route.to === REJECT, own);
      if (!grounds) return;
      const isCurfew = route.to === REJECT && this.#timed.has(position);
      if (isCurfew && this.#lifts.some((lift) => canLift(lift, route) && test.judge(lift, false))) return;
      if (circumstances.isOpen && route.to === REJECT && !isCurfew && position < this.#routes.length - 1) return;
      best = { route, position, item: grounds.item, entry: grounds.entry };
    };
    for (const each of candidates) attempt(each.position, each.item === undefined ? undefined : each);
    for (const user of circumstances.user === undefined ? [undefined] : [circumstances.user, undefined]) {
      for (const position of this.#anywhere.get(user) ?? []) {
        if (position > (best?.position ?? Infinity)) break;
        attempt(position);
      }
    }
    return best!;
  }

  /** For a match by name alone: the position of the first route on the way to it that needs the name's addresses. */
  lookUpBefore(match: Match, circumstances: Circumstances): number | undefined {
    for (const position of this.#resolving) {
      if (position > match.position || (position === match.position && !hasNegation(match.route))) break;
      const route = this.#routes[position]!;
      if (new ClauseTest(circumstances, NO_HITS, this.#timeZone).isMet(route, route.to === REJECT)) return position;
    }
    return undefined;
  }

  /** For a match by address alone: whether knowing the name too could change it. */
  couldNameChange({ route, position }: Match): boolean {
    if (this.#firstByName < position || (hasNegation(route) && asksForName(route))) return true;
    // When this route's time is over, the name may decide whether the connection stays.
    return this.#mayEnd && this.#firstByName < Infinity && this.#timed.has(position);
  }

  /** While this stays the same, so do all matches. Undefined where no rule ends open connections. */
  phaseAt(at: number): string | undefined {
    if (!this.#mayEnd) return undefined;
    return this.#schedules.map((each) => Number(isInForce(each, this.#timeZone, at))).join('');
  }

  /** Whether a timed rule could match, before anything is known of the destination. */
  couldBeTimed(circumstances: Circumstances): boolean {
    const test = new ClauseTest(circumstances, NO_HITS, this.#timeZone);
    for (const route of this.#timed.values()) if (test.isMet(route, true)) return true;
    return false;
  }

  isTimed({ position }: Match): boolean {
    return this.#timed.has(position);
  }

  #hitsOf({ name, addresses }: Destination): Map<string, string> {
    const hits = new Map<string, string>();
    const onHit = (key: string, entry: string): void => void (hits.has(key) || hits.set(key, entry));
    const allBits = addresses.map(bitsOf);
    for (const index of this.#indexes) {
      if (name !== undefined) index.findName(name, onHit);
      for (const bits of allBits) index.findAddress(bits, onHit);
    }
    return hits;
  }
}

/** Items of which one must match for the clause to hold, if there are such. Only then need it be tried. */
function neededItems({ items, all, any }: IndexedClause): Item[] | undefined {
  const needed = items ?? all?.map(neededItems).find(Boolean);
  if (needed) return needed;
  const ofEach = any?.map(neededItems);
  return ofEach?.every((each) => each !== undefined) ? ofEach.flat() : undefined;
}

function hasSchedule({ time, days, expires }: IndexedClause): boolean {
  return (time ?? days ?? expires) !== undefined;
}

/** A block for every day and hour stays. So does one of certain sites for whole days, unless the lift names sites too. */
export function canLift(lift: IndexedClause, curfew: IndexedClause): boolean {
  const parts = partsOf(curfew);
  if (parts.some(({ time }) => time)) return true;
  const hasFreeDays = parts.some(({ days }) => days && new Set(days).size < WEEKDAYS.length);
  return hasFreeDays && (!neededItems(curfew) || neededItems(lift) !== undefined);
}

function asksForName(clause: IndexedClause): boolean {
  return partsOf(clause).some(({ byName }) => byName);
}

/** Without one, what matches goes on matching when more is known of the destination. */
function hasNegation(clause: IndexedClause): boolean {
  return partsOf(clause).some(({ not }) => not);
}

function isMostlyOf({ sizes }: ItemIndex, items: Map<string, Item>): boolean {
  let [used, all] = [0, 0];
  for (const [key, size] of sizes) {
    all += size;
    if (items.has(key)) used += size;
  }
  return used >= WORTH_KEEPING && 2 * used >= all;
}
