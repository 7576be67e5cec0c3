import { addTo } from '../lib/maps.ts';
import { bitsOf, within } from './address.ts';
import { ItemIndex } from './item-index.ts';
import { PRIVATE_LABEL, REJECT } from './rule.ts';
import type { IndexedRoute, Item } from './rulebook.ts';
import { isWithin, minuteOfDay } from './time.ts';

/** What rules can ask of a connection, besides where it goes. */
export interface Circumstances {
  port: number;
  network: 'tcp' | 'udp';
  /** Where it cannot be known, a `client` condition holds only in a rule that refuses. */
  client?: string;
  user?: string;
  userAgent?: string;
  /** Absent: now. */
  at?: number;
}

/** Names and addresses are canonical. */
export interface Destination {
  name?: string;
  /** The name is only what the app says inside the connection, so it makes nothing private. */
  isSniffed?: boolean;
  addresses: string[];
}

export interface Match {
  route: IndexedRoute;
  position: number;
  /** The route's item that matched, and that item's entry. */
  item?: string;
  entry?: string;
}

/** A smaller index is built again at each change, so that changes do not pile up indexes. */
const WORTH_KEEPING = 2000;

/** Finds the first route that a connection matches. */
export class Matcher {
  /** The position of the first rule that a name can match. */
  readonly firstByName: number;
  readonly #routes: IndexedRoute[];
  readonly #timeZone?: string;
  readonly #indexes: ItemIndex[];
  /** Where each item is used, by its key. */
  readonly #uses = new Map<string, { position: number; item: string }[]>();
  /** The positions of the routes without items, by the user that they are for. */
  readonly #anywhere = new Map<string | undefined, number[]>();
  readonly #clients: (((address: string) => boolean) | undefined)[];

  /** It takes over the large indexes of `before`, so a change does not read the lists again. */
  constructor(
    routes: IndexedRoute[],
    timeZone: string | undefined,
    readList: (name: string) => string,
    before?: Matcher,
  ) {
    this.#routes = routes;
    this.#timeZone = timeZone;
    this.#clients = routes.map(({ client }) => client && within(client));
    const firstByName = routes.findIndex(({ byName, label }) => byName && label !== PRIVATE_LABEL);
    this.firstByName = firstByName < 0 ? Infinity : firstByName;
    const items = new Map<string, Item>();
    for (const [position, route] of routes.entries()) {
      if (!route.items) for (const user of route.user ?? [undefined]) addTo(this.#anywhere, user, position);
      for (const each of route.items ?? []) {
        const key = 'list' in each ? each.list : each.entries.join(' ');
        items.set(key, each);
        addTo(this.#uses, key, { position, item: each.item });
      }
    }
    const kept = (before ? before.#indexes : []).filter((index) => isMostlyOf(index, items));
    const fresh = new ItemIndex();
    for (const [key, item] of items) {
      if (kept.some(({ sizes }) => sizes.has(key))) continue;
      fresh.add(key, 'list' in item ? (JSON.parse(readList(item.list)) as string[]) : item.entries);
    }
    this.#indexes = [...kept, fresh];
  }

  /** The last route matches everything, so there is always a match. Every position is an index of the routes. */
  match({ name, isSniffed, addresses }: Destination, circumstances: Circumstances): Match {
    let best: Match | undefined;
    let isPrivate = false;
    const onHit = (key: string, entry: string): void => {
      for (const { position, item } of this.#uses.get(key) ?? []) {
        const route = this.#routes[position]!;
        if (route.label === PRIVATE_LABEL && route.byName && isSniffed) continue;
        isPrivate ||= route.label === PRIVATE_LABEL;
        if (position < (best?.position ?? Infinity) && this.#holds(position, circumstances))
          best = { route, position, item, entry };
      }
    };
    const allBits = addresses.map(bitsOf);
    for (const index of this.#indexes) {
      if (name !== undefined) index.findName(name, onHit);
      for (const bits of allBits) index.findAddress(bits, onHit);
    }
    for (const user of circumstances.user === undefined ? [undefined] : [circumstances.user, undefined]) {
      for (const position of this.#anywhere.get(user) ?? []) {
        if (position > (best?.position ?? Infinity)) break;
        const route = this.#routes[position]!;
        if (!(route.publicOnly && isPrivate) && this.#holds(position, circumstances)) best = { route, position };
      }
    }
    return best!;
  }

  #holds(position: number, asked: Circumstances): boolean {
    const { port, network, user, device, time, to } = this.#routes[position]!;
    const isClient = this.#clients[position];
    return (
      (!port || port.some(([from, to]) => asked.port >= from && asked.port <= to)) &&
      (!network || network === asked.network) &&
      (!user || (asked.user !== undefined && user.includes(asked.user))) &&
      (!isClient || (asked.client === undefined ? to === REJECT : isClient(asked.client))) &&
      (!device || device.some((part) => asked.userAgent?.toLowerCase().includes(part))) &&
      (!time || isWithin(time, minuteOfDay(this.#timeZone, asked.at ?? Date.now())))
    );
  }
}

function isMostlyOf({ sizes }: ItemIndex, items: Map<string, Item>): boolean {
  let [used, all] = [0, 0];
  for (const [key, size] of sizes) {
    all += size;
    if (items.has(key)) used += size;
  }
  return used >= WORTH_KEEPING && 2 * used >= all;
}
