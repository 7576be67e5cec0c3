import { setTimeout as sleep } from 'node:timers/promises';
import { MINUTE, SECOND } from '../../lib/units.ts';

const FREE_FAILURES = 5;
const FIRST_DELAY_MS = 100;
const LONGEST_DELAY_MS = SECOND;
const LONGEST_QUEUE_MS = 10 * SECOND;
const FORGET_AFTER_MS = 10 * MINUTE;
const MAX_CLIENTS = 10_000;

/**
 * Slows a client whose logins keep failing. Its tries wait in turn, the right ones too: otherwise guessing
 * in parallel, or not waiting for the answer, would cost nothing.
 */
export class Throttle {
  readonly #clients = new Map<string, { failures: number; nextAt: number }>();

  constructor(
    readonly clock = { now: (): number => performance.now(), sleep: (ms: number): Promise<void> => sleep(ms) },
  ) {}

  /** Gives false, at once, when too many of the client's tries are waiting. */
  async turn(client: string): Promise<boolean> {
    const record = this.#clients.get(client);
    const now = this.clock.now();
    if (record && now - record.nextAt > FORGET_AFTER_MS) this.#clients.delete(client);
    if (!record || record.failures < FREE_FAILURES || !this.#clients.has(client)) return true;
    if (record.nextAt - now > LONGEST_QUEUE_MS) return false;
    const delay = Math.min(LONGEST_DELAY_MS, FIRST_DELAY_MS * 2 ** (record.failures - FREE_FAILURES));
    record.nextAt = Math.max(now, record.nextAt) + delay;
    await this.clock.sleep(record.nextAt - now);
    return true;
  }

  note(client: string, passed: boolean): void {
    const { failures = 0, nextAt = 0 } = this.#clients.get(client) ?? {};
    this.#clients.delete(client);
    if (passed) return;
    this.#clients.set(client, { failures: failures + 1, nextAt: Math.max(nextAt, this.clock.now()) });
    const [oldest = client] = this.#clients.keys();
    if (this.#clients.size > MAX_CLIENTS) this.#clients.delete(oldest);
  }
}
