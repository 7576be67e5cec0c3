import type { SetupLoader } from '../../cluster/setup/loader.ts';
import { missingCores } from '../../cluster/setup/setup.ts';
import { isStarting } from '../../cluster/topology/intent.ts';
import { messageOf } from '../../lib/errors.ts';
import type { Log } from '../../lib/log.ts';
import type { Dial } from '../../lib/net/tunnel.ts';
import { MINUTE } from '../../lib/units.ts';
import type { Changes } from '../changes.ts';
import type { State } from '../policy/state.ts';

type Job = 'refresh' | 'lists' | 'cores' | 'countries';

const RETRY_CORES_MS = 10 * MINUTE;

export interface RefresherParts {
  state: State;
  loader: SetupLoader;
  changes: Changes;
  tunnels(): Dial[];
  signal: AbortSignal;
  log: Log;
}

/** Keeps the setup current without being asked: subscriptions, lists, missing cores and real countries. */
export class Refresher {
  readonly #parts: RefresherParts;
  readonly #notBefore: Record<Job, number> = { refresh: 0, lists: 0, cores: 0, countries: 0 };

  constructor(parts: RefresherParts) {
    this.#parts = parts;
  }

  /** For when the profile may have changed where cores come from. */
  retryCores(): void {
    if (this.#notBefore.cores < Infinity) this.#notBefore.cores = 0;
  }

  /** Starts whatever is due. */
  tick(): void {
    const { state, loader, changes } = this.#parts;
    // Waiting for the first exits lets a blocked download go through one of them.
    if (state.uplink.answeredAt === 0 && (state.discovery.batch || state.intent.exits.some(isStarting))) return;
    const tunnels = (): Dial[] => this.#parts.tunnels();
    if (loader.isDue(Date.now())) this.#attempt('refresh', () => loader.refresh(tunnels()), 0);
    else if (loader.lacksLists) this.#attempt('lists', () => changes.fetchLists(), MINUTE);
    if (missingCores(loader.setup).length > 0)
      this.#attempt('cores', () => loader.getMissingCores(tunnels()), RETRY_CORES_MS);
    const trusted = state.setup.config.egress.trust ? [...state.placement.egresses] : [];
    this.#attempt(
      'countries',
      () => loader.trustCountries(new Map(trusted.flatMap(([id, { country }]) => (country ? [[id, country]] : [])))),
      0,
    );
  }

  #attempt(job: Job, work: () => Promise<unknown>, pauseMs: number): void {
    if (performance.now() < this.#notBefore[job]) return;
    this.#notBefore[job] = Infinity;
    const { loader, state, changes } = this.#parts;
    work()
      .then(() => (loader.setup === state.setup ? undefined : changes.publish()))
      .then(
        () => (this.#notBefore[job] = performance.now() + pauseMs),
        (error: unknown) => {
          if (!this.#parts.signal.aborted) this.#parts.log.warn(messageOf(error));
          this.#notBefore[job] = performance.now() + MINUTE;
        },
      );
  }
}
