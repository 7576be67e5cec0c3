import { z } from 'zod';
import type { Calls } from '../../gateway/messages.ts';
import { sumOf, type Use } from '../../gateway/metering/use.ts';
import { addTo } from '../../lib/maps.ts';
import { total } from '../../lib/numbers.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { RankedMap } from './ranked-map.ts';

/** A replica that is silent for so long has no share, takes nothing of a limit, and is forgotten. */
const SILENT_MS = { share: 5 * SECOND, use: 2.5 * SECOND, gone: MINUTE };
/** Nobody keeps a smaller share in store, so the end of a quota goes to those who are waiting for it. */
const LEAST_SHARE = 512 * 1024;

const demand = z.object({ speed: z.number(), waiting: z.number() });
/** A replica's entry. Its rank is the time at which it was written. */
export const claim = z.object({
  /** By user: what it may still move, beyond the counts that it has sent. */
  left: z.array(z.tuple([z.string(), z.number()])),
  uses: z.array(z.tuple([z.string(), z.object({ up: demand, down: demand, open: z.number() })])),
});
type Claim = z.output<typeof claim>;

type Reading = Pick<ReturnType<Calls['count']>, 'shares' | 'uses'>;

/**
 * Divides what is left of each quota among the replicas. One claims a share, reads the claims that came before its own,
 * and takes only what those leave. So the shares never add up to more than there is.
 */
export class QuotaShares {
  readonly #map: Pick<RankedMap<Claim>, 'entries' | 'set' | 'drop'>;
  readonly #id: string;
  readonly #heardAt = new Map<string, number>();
  #wanted = new Map<string, number>();

  constructor(map: Pick<RankedMap<Claim>, 'entries' | 'set' | 'drop' | 'onChange'>, id: string) {
    this.#map = map;
    this.#id = id;
    map.onChange = (field) => void this.#heardAt.set(field, performance.now());
  }

  /** `left` is what each user has left of their quota, by the sums. */
  claim(left: ReadonlyMap<string, number>, { shares = [], uses = [] }: Reading): void {
    const [held, free] = [new Map(shares.map((each) => [each.name, each])), this.#freeOf(left)];
    const replicas = this.#others(SILENT_MS.share).length + 1;
    const claimed: Claim['left'] = [];
    this.#wanted = new Map();
    for (const [name, bytes] of left) {
      const { room = 0, isWaiting } = held.get(name) ?? {};
      // Half stays free, so that whoever runs out gets more without waiting for the others.
      const usual = Math.floor(bytes / (2 * replicas));
      const due = usual >= LEAST_SHARE ? usual : isWaiting ? LEAST_SHARE : 0;
      this.#wanted.set(name, Math.min(due, free.get(name)!));
      // A larger share is given up only once the gateway has let go of it.
      const most = Math.max(room, this.#wanted.get(name)!);
      if (most > 0) claimed.push([name, most]);
    }
    this.#write({ left: claimed, uses });
  }

  /** Call it once the claim has been exchanged. Gives what each user may move here. */
  granted(left: ReadonlyMap<string, number>): Map<string, number> {
    return new Map([...this.#freeOf(left)].map(([name, free]) => [name, Math.min(free, this.#wanted.get(name) ?? 0)]));
  }

  /** What the other replicas take of each user's rate and connections. */
  get elsewhere(): [string, Use][] {
    const byUser = new Map<string, Use[]>();
    for (const { uses } of this.#others(SILENT_MS.use)) for (const [name, use] of uses) addTo(byUser, name, use);
    return [...byUser].map(([name, uses]) => [name, sumOf(uses)]);
  }

  /** For a replica that stops. */
  giveUp(): void {
    this.#write({ left: [], uses: [] });
  }

  #write(own: Claim): void {
    this.#map.set(this.#id, Math.max(Date.now(), (this.#map.entries.get(this.#id)?.rank ?? 0) + 1), own);
    for (const [id, at] of this.#heardAt) {
      if (performance.now() - at < SILENT_MS.gone) continue;
      this.#map.drop(id);
      this.#heardAt.delete(id);
    }
  }

  #freeOf(left: ReadonlyMap<string, number>): Map<string, number> {
    const claims = this.#others(SILENT_MS.share).map((each) => new Map(each.left));
    const freeOf = (name: string, bytes: number): number => bytes - total(claims.map((each) => each.get(name) ?? 0));
    return new Map([...left].map(([name, bytes]) => [name, Math.max(0, freeOf(name, bytes))]));
  }

  #others(withinMs: number): Claim[] {
    return [...this.#map.entries].flatMap(([id, { value }]) =>
      id !== this.#id && performance.now() - (this.#heardAt.get(id) ?? -Infinity) < withinMs ? value : [],
    );
  }
}
