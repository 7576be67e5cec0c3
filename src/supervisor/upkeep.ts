import pLimit from 'p-limit';
import { messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { MINUTE } from '../base/units.ts';
import type { Dial } from '../net/tunnel.ts';
import type { State } from '../policy/state.ts';
import type { Profile } from '../profile/profile.ts';
import type { Catalogue } from './catalogue.ts';
import type { Loop } from './loop.ts';

const RETRY_CORES_MS = 10 * MINUTE;

/** Reads the profile again, and says which of its changes must wait for a restart. It throws for a wrong profile. */
export type ProfileReader = (running: Profile) => Promise<{ profile: Profile; deferred: string[] }>;

export interface UpkeepParts {
  state: State;
  loop: Loop;
  catalogue: Catalogue;
  readProfile: ProfileReader;
  /** Ways out through working exits, for a provider or a download that is blocked. */
  tunnels(): Dial[];
  signal: AbortSignal;
  log: Log;
}

export interface ReloadOutcome {
  upstreams: number;
  added: number;
  removed: number;
  /** Bad entries, and changes that wait for a restart. */
  notes: string[];
}

/** Keeps the setup current: reloads, subscription refreshes and missing cores. Each ends in one event. */
export class Upkeep {
  readonly #parts: UpkeepParts;
  readonly #reloads = pLimit(1);
  readonly #notBefore = { refresh: 0, cores: 0 };

  constructor(parts: UpkeepParts) {
    this.#parts = parts;
  }

  /** Resolves once applied. If anything refuses the new profile, the old one stays. */
  reload(): Promise<ReloadOutcome> {
    const { state, catalogue, log } = this.#parts;
    return this.#reloads(async () => {
      const before = state.setup;
      try {
        const { profile, deferred } = await this.#parts.readProfile(before.profile);
        const storeChanged =
          profile.store.prefix !== before.profile.store.prefix ||
          profile.store.redis?.reveal() !== before.profile.store.redis?.reveal();
        if (storeChanged) deferred.push('store: the change takes effect when the supervisor next starts');
        const { setup, notes } = await catalogue.open(
          { ...profile, store: before.profile.store },
          'all',
          this.#parts.tunnels(),
        );
        await this.#publish();
        if (this.#notBefore.cores < Infinity) this.#notBefore.cores = 0;
        const added = [...setup.candidates.keys()].filter((id) => !before.candidates.has(id)).length;
        const removed = before.candidates.size + added - setup.candidates.size;
        for (const note of deferred) log.warn(note);
        log.info(`reloaded: ${setup.candidates.size} upstreams, ${added} new and ${removed} gone`);
        return { upstreams: setup.candidates.size, added, removed, notes: [...deferred, ...notes.slice(0, 100)] };
      } catch (error) {
        log.warn(`not reloaded, so the cluster stays as it was: ${messageOf(error)}`);
        if (state.setup.profile !== before.profile)
          await catalogue.open(before.profile, 'never').then(() => this.#publish());
        throw error;
      }
    });
  }

  /** Starts whatever is due. */
  tick(now: number): void {
    const { state, catalogue } = this.#parts;
    // Waiting for the first exits lets a blocked download go through one of them.
    if (state.answeredAt === 0 && (state.scouting || state.intent.exits.some(({ status }) => status === 'starting')))
      return;
    if (state.setup.subscriptions.some(({ dueAt }) => dueAt <= now))
      this.#attempt('refresh', now, () => catalogue.refresh('due', this.#parts.tunnels()), 0);
    if (catalogue.survey.refused.length > 0)
      this.#attempt('cores', now, () => catalogue.getMissingCores(this.#parts.tunnels()), RETRY_CORES_MS);
  }

  #attempt(job: 'refresh' | 'cores', now: number, work: () => Promise<unknown>, pauseMs: number): void {
    if (now < this.#notBefore[job]) return;
    this.#notBefore[job] = Infinity;
    work()
      .then(() => this.#publish())
      .then(
        () => (this.#notBefore[job] = Date.now() + pauseMs),
        (error: unknown) => {
          if (!this.#parts.signal.aborted) this.#parts.log.warn(messageOf(error));
          this.#notBefore[job] = Date.now() + MINUTE;
        },
      );
  }

  async #publish(): Promise<void> {
    const { catalogue, state, loop } = this.#parts;
    if (catalogue.survey.setup === state.setup) return;
    loop.post({ type: 'setup', setup: catalogue.survey.setup });
    await loop.settled();
  }
}
