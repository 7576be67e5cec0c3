import { randomUUID } from 'node:crypto';
import { ADDRESS_LANES, addressLane, LANE_BYTES } from '../topology/lanes.ts';
import type { MeterRequest, RelayPlan } from '../topology/relay-plan.ts';
import type { Counts } from '../users/ledger.ts';

/** A VLESS header is one byte of version, then the id, which ends in the lane. */
export const ID_END = 17;
const LANE_AT = ID_END - LANE_BYTES;
const ADDRESSES = new Set(Array.from({ length: ADDRESS_LANES }, (_, index) => addressLane(index)));

/** One connection's line to its user's count. */
export interface Pass {
  /** The destination that HAProxy is told, by which a client keeps its exit. */
  address: string;
  count?(up: number, down: number): void;
  release?(): void;
}

interface Tab {
  name: string;
  up: number;
  down: number;
  /** The moment from which they are refused; 0 for one who is not in the plan. */
  expires: number;
  stopAt: number;
  cuts: Set<() => void>;
}

/** Counts what each user moves, and ends the connections of one who may not go on. Counts only grow, so a reading can be lost or repeated. */
export class Meter {
  readonly #epoch = randomUUID();
  readonly #tabs = new Map<string, Tab>();
  #ownLane = '';

  follow({ tunnelId, users }: RelayPlan): void {
    this.#ownLane = tunnelId.slice(-2 * LANE_BYTES);
    for (const tab of this.#tabs.values()) tab.expires = 0;
    for (const { name, lane, expires = Infinity } of users) {
      const tab = this.#tabs.get(lane) ?? { name, up: 0, down: 0, stopAt: Infinity, cuts: new Set() };
      this.#tabs.set(lane, Object.assign(tab, { expires }));
    }
    this.sweep();
  }

  /** Reads a header's lane and puts back the id that the exits know. Gives nothing for a user who may not connect. */
  admit(header: Buffer, cut: () => void): Pass | undefined {
    const lane = header.toString('hex', LANE_AT, ID_END);
    const address = [...header.subarray(ID_END - 4, ID_END)].join('.');
    header.write(this.#ownLane, LANE_AT, 'hex');
    if (lane === this.#ownLane || ADDRESSES.has(lane)) return { address };
    const tab = this.#tabs.get(lane);
    if (!tab || isBarred(tab)) return undefined;
    tab.cuts.add(cut);
    return {
      address,
      count(up, down) {
        tab.up += up;
        tab.down += down;
        if (tab.up + tab.down >= tab.stopAt) cutAll(tab);
      },
      release: () => void tab.cuts.delete(cut),
    };
  }

  read({ stops }: MeterRequest): Counts {
    const tabs = [...this.#tabs.values()];
    if (stops?.epoch === this.#epoch) {
      const limits = new Map(stops.at);
      for (const tab of tabs) tab.stopAt = limits.get(tab.name) ?? Infinity;
      this.sweep();
    }
    return {
      epoch: this.#epoch,
      users: tabs.flatMap(({ name, up, down }) => (up + down > 0 ? { name, up, down } : [])),
    };
  }

  /** Call it now and then, for those who have expired. */
  sweep(): void {
    for (const tab of this.#tabs.values()) if (isBarred(tab)) cutAll(tab);
  }
}

function isBarred({ up, down, stopAt, expires }: Tab): boolean {
  return up + down >= stopAt || Date.now() >= expires;
}

function cutAll({ cuts }: Tab): void {
  for (const cut of cuts) cut();
  cuts.clear();
}
