import { coresToGet } from '../../cluster/setup/setup.ts';
import { isStarting } from '../../cluster/topology/intent.ts';
import { hasExpired } from '../../config/added-rules.ts';
import { messageOf } from '../../lib/errors.ts';
import { MINUTE } from '../../lib/units.ts';
import type { Changes } from '../changes.ts';
import type { Context } from '../context.ts';

type Job = 'refresh' | 'lists' | 'cores' | 'countries' | 'rules';

const RETRY_CORES_MS = 10 * MINUTE;

/** Keeps the setup current without being asked: subscriptions, lists, missing cores, real countries and expired rules. */
export class Refresher {
  readonly #context: Context;
  readonly #changes: Changes;
  readonly #notBefore: Record<Job, number> = { refresh: 0, lists: 0, cores: 0, countries: 0, rules: 0 };
  /** The addresses whose countries the loader has. */
  #trusted?: object;

  constructor(context: Context, changes: Changes) {
    this.#context = context;
    this.#changes = changes;
  }

  /** For when the profile may have changed where cores come from. */
  retryCores(): void {
    if (this.#notBefore.cores < Infinity) this.#notBefore.cores = 0;
  }

  /** Starts whatever is due. */
  tick(): void {
    const { state, loader, tunnels } = this.#context;
    if (loader.layers.addedRules.some((rule) => hasExpired(rule, Date.now())))
      this.#attempt('rules', () => this.#changes.dropExpiredRules(), 0);
    // Waiting for the first exits lets a blocked download go through one of them.
    if (state.uplink.answeredAt === 0 && (state.discovery.batch || state.intent.exits.some(isStarting))) return;
    if (loader.isDue(Date.now())) this.#attempt('refresh', () => loader.refresh(tunnels()), 0);
    else if (loader.lacksLists) this.#attempt('lists', () => this.#changes.fetchLists(), MINUTE);
    if (coresToGet(loader.setup).length > 0)
      this.#attempt('cores', () => loader.getMissingCores(tunnels()), RETRY_CORES_MS);
    const trusted = state.setup.config.egress.trust ? state.placement.egresses.snapshot() : undefined;
    if (trusted && trusted === this.#trusted) return;
    const trust = async (): Promise<void> => {
      await loader.trustCountries(
        new Map([...(trusted ?? [])].flatMap(([id, { country }]) => (country ? [[id, country]] : []))),
      );
      this.#trusted = trusted;
    };
    this.#attempt('countries', trust, 0);
  }

  #attempt(job: Job, work: () => Promise<unknown>, pauseMs: number): void {
    if (performance.now() < this.#notBefore[job]) return;
    this.#notBefore[job] = Infinity;
    const { loader, state, signal, log } = this.#context;
    work()
      .then(() => (loader.setup === state.setup ? undefined : this.#changes.publish()))
      .then(
        () => (this.#notBefore[job] = performance.now() + pauseMs),
        (error: unknown) => {
          if (!signal.aborted) log.warn(messageOf(error));
          this.#notBefore[job] = performance.now() + MINUTE;
        },
      );
  }
}
