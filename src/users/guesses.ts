import { RecentMap } from '../lib/recent-map.ts';
import { MINUTE, SECOND } from '../lib/units.ts';
import { networkOf } from '../routing/address.ts';

const FREE_FAILURES = 5;
const DELAY_MS = { first: 100, longest: SECOND };
/** Well within the time that a handshake may take. */
const LONGEST_QUEUE_MS = 5 * SECOND;
const FORGET_AFTER_MS = 10 * MINUTE;
const MAX_RECORDS = 10_000;
const KEPT_GUESSES = 8;

interface Failures {
  count: number;
  lastAt: number;
  /** No login is answered before this. */
  shutUntil: number;
  /** Marks of the latest wrong logins. */
  guesses: string[];
}

const none = (): Failures => ({ count: 0, lastAt: 0, shutUntil: 0, guesses: [] });

/**
 * Slows down wrong logins, on the proxy ports and the admin port. Each new wrong guess holds up all later logins from its
 * address, the right ones too: otherwise guessing in parallel, or not waiting for the answer, would cost nothing.
 *
 * Honest users may share that address. So a name that has logged in from it is held up only by guesses at that name, and
 * a device that repeats an old password, which teaches it nothing, holds up only itself.
 */
export class Guesses {
  readonly #byNetwork = new RecentMap<Failures>(MAX_RECORDS);
  readonly #byKnownName = new RecentMap<Failures>(MAX_RECORDS);

  /**
   * How long the answer to a login must wait. Undefined when too many are waiting, and it is refused whether right or not.
   * `wrongGuess` tells one wrong name and password from another, and is absent for a right login.
   */
  delayOf(client: string, name: string, wrongGuess?: string): number | undefined {
    const now = performance.now();
    const key = `${client} ${name}`;
    const failures = this.#byKnownName.get(key) ?? this.#ofNetwork(client, wrongGuess !== undefined);
    const queuedMs = Math.max(0, (failures?.shutUntil ?? 0) - now);
    if (queuedMs > LONGEST_QUEUE_MS) return undefined;
    if (failures && wrongGuess !== undefined) return queuedMs + noteFailure(failures, wrongGuess, now);
    return queuedMs;
  }

  /** Call it only once the login has been answered. Any sooner, the speed of a second try would give the answer away. */
  notePass(client: string, name: string): void {
    this.#byKnownName.use(`${client} ${name}`, none);
  }

  #ofNetwork(client: string, isNeeded: boolean): Failures | undefined {
    const network = networkOf(client);
    return isNeeded ? this.#byNetwork.use(network, none) : this.#byNetwork.get(network);
  }
}

/** Gives its penalty. A right login takes none back, or a user's own traffic would cover for whoever guesses beside them. */
function noteFailure(failures: Failures, guess: string, now: number): number {
  if (now - failures.lastAt > FORGET_AFTER_MS) Object.assign(failures, none());
  failures.lastAt = now;
  const over = ++failures.count - FREE_FAILURES;
  const delayMs = over > 0 ? Math.min(DELAY_MS.longest, DELAY_MS.first * 2 ** (over - 1)) : 0;
  if (failures.guesses.includes(guess)) return delayMs;
  failures.guesses = [guess, ...failures.guesses].slice(0, KEPT_GUESSES);
  failures.shutUntil = Math.max(now, failures.shutUntil) + delayMs;
  return delayMs;
}
