import { messageOf } from '../../lib/errors.ts';
import { dialAt } from '../../upstreams/address.ts';
import { testBatch } from '../../upstreams/probing/batch.ts';
import { resolveServers } from '../../upstreams/probing/resolve.ts';
import type { Context } from '../context.ts';
import type { ScoutResult } from '../policy/events.ts';
import type { Effect } from '../policy/turn.ts';

const CONCURRENCY = 200;

/** Tests candidates, many to one short-lived core. A new batch calls off the one before. */
export class Scout {
  readonly #context: Context;
  #current?: { abort: AbortController; done: Promise<void> };

  constructor(context: Context) {
    this.#context = context;
    context.signal.addEventListener('abort', () => this.#current?.abort.abort());
  }

  run(batch: Effect & { type: 'scout' }): Promise<void> {
    const abort = new AbortController();
    this.#current?.abort.abort();
    const done = this.idle()
      .then(() => this.#test(batch, abort.signal))
      .catch((error: unknown) => {
        if (!abort.signal.aborted) this.#context.log.warn(`cannot test candidates: ${messageOf(error)}`);
      })
      .finally(() => this.#context.loop.post({ type: 'scoutEnded', id: batch.id }));
    this.#current = { abort, done };
    return done;
  }

  async idle(): Promise<void> {
    await this.#current?.done;
  }

  async #test({ pool, candidates, target, timeoutMs }: Effect & { type: 'scout' }, signal: AbortSignal): Promise<void> {
    const { state, runtime, loop } = this.#context;
    const hosts = candidates.map(({ upstream }) => upstream.host);
    const lookups = await resolveServers(hosts, state.setup.config.dns, signal);
    const addresses = new Map<string, string | undefined>();
    const onResult = (upstream: string, result: ScoutResult): void => {
      const address = addresses.get(upstream);
      loop.post({ type: 'scouted', pool, upstream, url: target.url, result: { ...result, address } });
    };
    const items = candidates.flatMap(({ upstream: { id, host, dial }, core }) => {
      const { address, error } = lookups.get(host) ?? {};
      addresses.set(id, address);
      if (!error) return [{ id, core, upstream: address ? dialAt(dial.reveal(), address) : dial.reveal() }];
      if (!signal.aborted) onResult(id, { ok: false, error });
      return [];
    });
    await testBatch(items, {
      target,
      timeoutMs,
      signal,
      concurrency: CONCURRENCY,
      launch: runtime.scoutSlot,
      onResult,
    });
  }
}
