/** Judges a route's conditions for one connection, once the indexes have told which items hold its destination. */
import { getOrInsert } from '../lib/maps.ts';
import { bitsOf, prefixOf } from './address.ts';
import type { PlainConditions } from './rule.ts';
import { keyOf, type IndexedClause } from './rulebook.ts';
import { isInForce } from './time.ts';

/** What rules can ask of a connection, besides where it goes. */
export interface Circumstances {
  port: number;
  network: 'tcp' | 'udp';
  /** Where it cannot be known, a `client` condition counts for a rule that refuses, and against any other. */
  client?: string;
  user?: string;
  userAgent?: string;
  /** Absent: now. */
  at?: number;
  /** It is open already, so of the rules that reject only the timed ones count. */
  isOpen?: boolean;
}

/** The item that matched, and that item's entry. */
export interface Grounds {
  item?: string;
  entry?: string;
}

const NO_GROUNDS: Grounds = {};
const prefixesOf = new WeakMap<object, string[]>();
const itemsByKey = new WeakMap<object, Map<string, string>>();

export class ClauseTest {
  readonly #asked: Circumstances;
  readonly #hits: ReadonlyMap<string, string>;
  readonly #timeZone?: string;
  #clientBits?: string;

  /** `hits` has the entry that holds the destination, by its item's key. */
  constructor(asked: Circumstances, hits: ReadonlyMap<string, string>, timeZone?: string) {
    this.#asked = asked;
    this.#hits = hits;
    this.#timeZone = timeZone;
  }

  /** Undefined unless it holds. `own` is given where one of its items is known to match. */
  judge(clause: IndexedClause, ifUnknown: boolean, own?: Grounds): Grounds | undefined {
    const { items, all, any, not, source } = clause;
    if (!this.isMet(clause, ifUnknown)) return undefined;
    let grounds = own ?? (items ? this.#among(items) : NO_GROUNDS);
    if (!grounds || (not && this.judge(not, !ifUnknown))) return undefined;
    for (const each of all ?? []) {
      const found = this.judge(each, ifUnknown);
      if (!found) return undefined;
      if (!grounds.item) grounds = found;
    }
    if (!any) return source ?? grounds;
    for (const each of any) {
      const found = this.judge(each, ifUnknown);
      if (found) return source ?? (grounds.item ? grounds : found);
    }
    return undefined;
  }

  /** Of the conditions that do not ask for the destination's name or address. */
  isMet(conditions: PlainConditions, ifUnknown: boolean): boolean {
    const { port, network, user, client, device, time, days, expires } = conditions;
    const asked = this.#asked;
    return (
      (!port || port.some(([from, to]) => asked.port >= from && asked.port <= to)) &&
      (!network || network === asked.network) &&
      (!user || (asked.user !== undefined && user.includes(asked.user))) &&
      (!client || (asked.client === undefined ? ifUnknown : this.#isClient(client, asked.client))) &&
      (!device || device.some((part) => asked.userAgent?.toLowerCase().includes(part))) &&
      (!(time ?? days ?? expires) || isInForce(conditions, this.#timeZone, asked.at ?? Date.now()))
    );
  }

  #isClient(cidrs: readonly string[], address: string): boolean {
    const bits = (this.#clientBits ??= bitsOf(address));
    return getOrInsert(prefixesOf, cidrs, () => cidrs.map(prefixOf)).some((prefix) => bits.startsWith(prefix));
  }

  #among(items: NonNullable<IndexedClause['items']>): Grounds | undefined {
    for (const [key, entry] of this.#hits) {
      const item = getOrInsert(itemsByKey, items, () => new Map(items.map((each) => [keyOf(each), each.item]))).get(
        key,
      );
      if (item !== undefined) return { item, entry };
    }
    return undefined;
  }
}
