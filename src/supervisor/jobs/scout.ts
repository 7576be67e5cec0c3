import type { Config } from '../../config/config.ts';
import { messageOf } from '../../lib/errors.ts';
import type { Log } from '../../lib/log.ts';
import { dialAt } from '../../upstreams/address.ts';
import { testBatch, type Launch } from '../../upstreams/probing/batch.ts';
import { resolveServers } from '../../upstreams/probing/resolve.ts';
import type { Event } from '../policy/events.ts';
import type { Effect } from '../policy/turn.ts';

const CONCURRENCY = 200;

export interface ScoutParts {
  dns(): Config['dns'];
  /** Absent: cores run as local processes. */
  launch?: Launch;
  post(event: Event): void;
  signal: AbortSignal;
  log: Log;
}

/** Tests candidates, many to one short-lived core. A new batch calls off the one before. */
export class Scout {
  readonly #parts: ScoutParts;
  #current?: { abort: AbortController; done: Promise<void> };

  constructor(parts: ScoutParts) {
    this.#parts = parts;
    parts.signal.addEventListener('abort', () => this.#current?.abort.abort());
  }

  run(batch: Effect & { type: 'scout' }): Promise<void> {
    const abort = new AbortController();
    this.#current?.abort.abort();
    const done = this.idle()
      .then(() => this.#test(batch, abort.signal))
      .catch((error: unknown) => {
        if (!abort.signal.aborted) this.#parts.log.warn(`cannot test candidates: ${messageOf(error)}`);
      })
      .finally(() => this.#parts.post({ type: 'scoutEnded', id: batch.id }));
    this.#current = { abort, done };
    return done;
  }

  async idle(): Promise<void> {
    await this.#current?.done;
  }

  async #test({ pool, candidates, target, timeoutMs }: Effect & { type: 'scout' }, signal: AbortSignal): Promise<void> {
    const lookups = await resolveServers(
      candidates.map(({ upstream }) => upstream.host),
      this.#parts.dns(),
      signal,
    );
    const addresses = new Map<string, string | undefined>();
    const items = candidates.flatMap(({ upstream: { id, host, dial }, core }) => {
      const { address, error } = lookups.get(host) ?? {};
      addresses.set(id, address);
      if (!error) return [{ id, core, upstream: address ? dialAt(dial.reveal(), address) : dial.reveal() }];
      if (!signal.aborted) this.#parts.post({ type: 'scouted', pool, upstream: id, result: { ok: false, error } });
      return [];
    });
    await testBatch(items, {
      target,
      timeoutMs,
      signal,
      concurrency: CONCURRENCY,
      launch: this.#parts.launch,
      onResult: (upstream, result) => {
        this.#parts.post({
          type: 'scouted',
          pool,
          upstream,
          result: result.ok ? { ...result, address: addresses.get(upstream) } : result,
        });
      },
    });
  }
}
