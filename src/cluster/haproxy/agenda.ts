import { getOrInsert } from '../../lib/maps.ts';
import { SECOND } from '../../lib/units.ts';
import type { Topology } from '../topology/topology.ts';
import { backendsOf, type Backend } from './backends.ts';

/** For the results of checks, and an operator's hold on an exit that was out of service anyway. */
const REREAD_MS = 15 * SECOND;

interface Item {
  backend: Backend;
  /** All that a pass may have to set, for one with seats in shared cores. */
  wanted?: string;
}

const itemsOf = new WeakMap<Topology, Item[]>();

/** Which backends a pass must read. Those with thousands of servers are read only when there is a reason. */
export class Agenda {
  readonly #settled = new Map<string, string | undefined>();
  #dueAt = 0;

  /** `moved` are those whose totals have changed. With any large one come all the main ones, which the readings are made of. */
  due(topology: Topology, moved: string[]): Backend[] {
    const items = getOrInsert(itemsOf, topology, () => topology.pools.flatMap(backendsOf).map(itemOf));
    const isDue = ({ backend: { name }, wanted }: Item): boolean =>
      wanted !== undefined && (moved.includes(name) || this.#settled.get(name) !== wanted);
    const readsMain = performance.now() >= this.#dueAt || items.some(isDue);
    if (readsMain) this.#dueAt = performance.now() + REREAD_MS;
    const due = items.filter(
      (item) => item.wanted === undefined || isDue(item) || (readsMain && item.backend.health === 'checked'),
    );
    for (const { backend, wanted } of due) this.#settled.set(backend.name, wanted);
    return due.map(({ backend }) => backend);
  }

  /** Has the next pass read the main backends. */
  hurry(): void {
    this.#dueAt = 0;
  }

  /** Has the next pass read them all. */
  reset(): void {
    this.#settled.clear();
  }
}

function itemOf(backend: Backend): Item {
  if (!backend.slots.some(({ core }) => core)) return { backend };
  const wanted = backend.slots.map((slot) => {
    const { id, hold, unchecked, phase } = slot.exit ?? {};
    const common = `${backend.weightOf(slot)} ${backend.excludes(slot)}`;
    return backend.health === 'checked' ? `${common} ${id} ${hold} ${unchecked} ${phase?.status}` : common;
  });
  return { backend, wanted: wanted.join() };
}
