import type { ExitPlan } from '../../config/gateway-plan.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { addressOf } from '../pools/roster.ts';
import type { Whose } from '../sender.ts';

/** Past either, a user's new rest ends their oldest. */
const MOST = { perUser: 20_000, inAll: 200_000 };

export interface Rest {
  user: string;
  owner: string;
  site: string;
  pool: string;
  exit: ExitPlan;
  reason: string;
  /** A time of day. */
  until: number;
}

/** The addresses that each user's feedback has put to rest for a site. Nobody else's traffic heeds them. */
export class Rests {
  /** By owner and site, and then by address. */
  readonly #bySite = new Map<string, Map<string, Rest>>();
  /** The oldest comes first. */
  readonly #byUser = new Map<string, Set<Rest>>();
  #count = 0;

  get all(): Rest[] {
    return [...this.#byUser.values()].flatMap((rests) => [...rests]).filter(({ until }) => until > Date.now());
  }

  hasAny({ site, sender }: Whose): boolean {
    return this.#count > 0 && this.#bySite.has(keyOf(sender.owner, site));
  }

  has({ site, sender }: Whose, exit: ExitPlan): boolean {
    const rests = this.#count > 0 ? this.#bySite.get(keyOf(sender.owner, site)) : undefined;
    // Its address may have been measured since.
    const rest = rests?.get(addressOf(exit)) ?? rests?.get(exit.upstreamId);
    return rest !== undefined && rest.until > Date.now();
  }

  add(rest: Rest): void {
    const own = getOrInsert(this.#byUser, rest.user, () => new Set());
    const [key, address] = [keyOf(rest.owner, rest.site), addressOf(rest.exit)];
    const isFull = own.size >= MOST.perUser || this.#count >= MOST.inAll;
    const former = this.#bySite.get(key)?.get(address) ?? (isFull ? own.values().next().value : undefined);
    if (former) this.#remove(former);
    getOrInsert(this.#bySite, key, () => new Map()).set(address, rest);
    own.add(rest);
    this.#count++;
  }

  forget(isGone: (rest: Rest) => boolean): void {
    for (const rests of this.#byUser.values()) for (const rest of rests) if (isGone(rest)) this.#remove(rest);
  }

  sweep(): void {
    const now = Date.now();
    this.forget(({ until }) => until <= now);
  }

  #remove(rest: Rest): void {
    const key = keyOf(rest.owner, rest.site);
    const rests = this.#bySite.get(key)!;
    rests.delete(addressOf(rest.exit));
    if (rests.size === 0) this.#bySite.delete(key);
    this.#byUser.get(rest.user)!.delete(rest);
    this.#count--;
  }
}

function keyOf(owner: string, site: string): string {
  return `${site} ${owner}`;
}
