import type { Calls } from '../../gateway/messages.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { bytesLeft, countedIn } from '../../users/access.ts';
import { findUser } from '../../users/edits.ts';
import type { Context } from '../context.ts';
import type { RedisLink } from './redis-link.ts';
import { claim, QuotaShares } from './quota-shares.ts';
import type { Replicas } from './replicas.ts';
import { RankedMap } from './ranked-map.ts';
import { SharedUsage } from './usage.ts';

/** While connections wait for a share that other replicas hold. */
const ASK_AGAIN_MS = 50;
const TOPIC = 'usage';

type Request = Parameters<Calls['count']>[0];

/** What a replica's metering does besides: it sums usage with the others, and divides quotas and limits with them. */
export class SharedMetering {
  readonly usage: SharedUsage;
  readonly #state: Context['state'];
  readonly #link: RedisLink;
  readonly #claims: RankedMap<ReturnType<typeof claim.parse>>;
  readonly #shares: QuotaShares;
  readonly #poll: () => void;
  #isClosed = false;

  /** `poll` has the gateway read and `exchange` called. */
  constructor({ state, runtime, log }: Context, { link, id, map }: Replicas, poll: () => unknown) {
    this.#state = state;
    this.#link = link;
    this.#poll = () => void (this.#isClosed || poll());
    const users = (): typeof state.setup.config.users => state.setup.config.users;
    const isHeir = (): boolean => map.get('heir') === id;
    this.usage = new SharedUsage({ link, ledger: state.ledger, users, isHeir, dir: runtime.dir, log });
    this.#claims = new RankedMap(link, 'shares', claim, log);
    this.#shares = new QuotaShares(this.#claims, id);
  }

  async open(): Promise<void> {
    await Promise.all([this.usage.open(), this.#claims.exchange()]);
    this.#link.on(TOPIC, this.#poll);
    this.#link.onConnect(this.#poll);
  }

  /** Takes the gateway's latest reading, and gives what to tell it. */
  async exchange(reading: ReturnType<Calls['count']> | undefined): Promise<Pick<Request, 'shares' | 'elsewhere'>> {
    // A claim leaves out what has been counted, so the counts go first. The others' are read last, for the same reason.
    const isSent = await this.usage.exchange();
    if (this.#isClosed) this.#shares.giveUp();
    else this.#shares.claim(this.#left(), reading ?? {});
    const isInTouch = (await this.#claims.exchange()) && isSent && (await this.usage.exchange());
    if (!reading || !this.usage.isKnown) return {};
    if (!isInTouch || this.#isClosed) return { shares: [] };
    const left = this.#left();
    const granted = this.#shares.granted(left);
    if (reading.shares?.some(({ name, isWaiting }) => isWaiting && granted.get(name) === 0 && left.get(name)! > 0)) {
      this.#link.tell(TOPIC);
      setTimeout(this.#poll, ASK_AGAIN_MS).unref();
    }
    const { ledger } = this.#state;
    return {
      shares: [...granted].map(([name, bytes]) => [name, countedIn(ledger, name, reading.epoch) + bytes]),
      elsewhere: this.#shares.elsewhere,
    };
  }

  /** Call it between two polls. It is refused without Redis, like any change. */
  reset(name: string): void {
    if (!this.usage.isInTouch)
      throw new ExitpoolError('unavailable', `Usage cannot be reset now: ${this.#link.place} is out of reach.`);
    this.usage.reset(findUser(this.#state.setup.config.users, name));
  }

  /** Has the others read the sums now. */
  announce(): void {
    this.#link.tell(TOPIC);
  }

  /** The next exchange is the last, and leaves its shares to the others. */
  close(): void {
    this.#isClosed = true;
  }

  #left(): Map<string, number> {
    const [{ setup, ledger }, now] = [this.#state, Date.now()];
    return new Map(
      setup.config.users.flatMap((user) => (user.quota ? [[user.name, bytesLeft(user, ledger, now)]] : [])),
    );
  }
}
