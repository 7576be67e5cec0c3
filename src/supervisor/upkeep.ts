import pLimit from 'p-limit';
import { messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { MINUTE } from '../base/units.ts';
import type { Dial } from '../net/tunnel.ts';
import type { State } from '../policy/state.ts';
import type { Profile } from '../profile/profile.ts';
import { layered, type Catalogue } from './catalogue.ts';
import type { Loop } from './loop.ts';
import { plural } from '../base/text.ts';
import type { Entries } from '../deploy/entries.ts';
import type { AddedRule } from '../profile/added-rules.ts';
import { saveAddedRules } from './rules.ts';
import { coalesce } from '../base/coalesce.ts';
import { edited, type UserEdit } from '../profile/user-edits.ts';
import { saveUserBook } from './user-book.ts';
import type { Deployer } from '../deploy/deployer.ts';
import { assertDoorsOpen, assertOwnPortsFree } from '../deploy/ports.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { total } from '../base/numbers.ts';
import { openFileLimit, watchCapacity } from '../haproxy/capacity.ts';
import type { Site } from '../topology/layout.ts';

type Job = 'refresh' | 'lists' | 'cores' | 'countries';

const RETRY_CORES_MS = 10 * MINUTE;

/** Reads the profile again, and says which of its changes must wait for a restart. It throws for a wrong profile. */
export type ProfileReader = (running: Profile) => Promise<{ profile: Profile; deferred: string[] }>;

export interface UpkeepParts {
  state: State;
  dir: string;
  loop: Loop;
  site: Site;
  runtime: Runtime;
  deployer: Deployer;
  entries: Entries;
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
  readonly #userEdits: { edit: UserEdit; refuse(error: unknown): void }[] = [];
  readonly #notBefore: Record<Job, number> = { refresh: 0, lists: 0, cores: 0, countries: 0 };
  #noteConnections?: (count: number) => void;

  constructor(parts: UpkeepParts) {
    this.#parts = parts;
    void openFileLimit().then((limit) => (this.#noteConnections = watchCapacity(limit, parts.log.warn)));
  }

  /** Resolves once applied. If anything refuses the new profile, the old one stays. */
  reload(): Promise<ReloadOutcome> {
    const { state, catalogue, log } = this.#parts;
    return this.#change(async () => {
      const before = state.setup;
      const { store } = before.profile;
      const { profile, deferred } = await this.#parts.readProfile(before.profile);
      if (profile.store.prefix !== store.prefix || profile.store.redis?.reveal() !== store.redis?.reveal()) {
        deferred.push('store: the change takes effect when the supervisor next starts');
      }
      const { setup, notes } = await catalogue.open({ ...profile, store }, 'all', {
        tunnels: this.#parts.tunnels(),
        needLists: !catalogue.lacksLists,
      });
      await this.#publishPorts(before.profile);
      await saveUserBook(this.#parts.dir, catalogue.layers.book);
      if (this.#notBefore.cores < Infinity) this.#notBefore.cores = 0;
      const added = [...setup.candidates.keys()].filter((id) => !before.candidates.has(id)).length;
      const removed = before.candidates.size + added - setup.candidates.size;
      for (const note of deferred) log.warn(note);
      log.info(`reloaded: ${setup.candidates.size} upstreams, ${added} new and ${removed} gone`);
      return { upstreams: setup.candidates.size, added, removed, notes: [...deferred, ...notes.slice(0, 100)] };
    });
  }

  /** Fetches every subscription now. */
  async refresh(): Promise<void> {
    await this.#parts.catalogue.refresh(this.#parts.tunnels(), 'all');
    await this.#publish();
  }

  /** Edits the API's rules. They are stored only once they apply. */
  changeRules(edit: (rules: AddedRule[]) => AddedRule[]): Promise<void> {
    const { catalogue, dir, log } = this.#parts;
    return this.#change(async () => {
      const addedRules = edit(catalogue.layers.addedRules);
      await catalogue.open(catalogue.layers.written, 'missing', {
        addedRules,
        tunnels: this.#parts.tunnels(),
        needLists: !catalogue.lacksLists,
      });
      await this.#publish();
      await saveAddedRules(dir, addedRules);
      log.info(`an operator's choice: the API now has ${plural(addedRules.length, 'rule')}`);
    });
  }

  /** Resolves once the edit applies and is stored. */
  changeUsers(edit: UserEdit): Promise<void> {
    return new Promise((resolve, refuse) => {
      this.#userEdits.push({ edit, refuse });
      this.#applyUserEdits().then(resolve, refuse);
    });
  }

  /** Edits that arrive together share one change of the entry. One that does not fit is refused alone. */
  readonly #applyUserEdits = coalesce(() => {
    const { catalogue, state, site, dir } = this.#parts;
    const edits = this.#userEdits.splice(0);
    return this.#change(async () => {
      const { layers } = catalogue;
      const before = state.setup.profile;
      let { book } = layers;
      for (const asked of edits) {
        try {
          const next = edited(book, layers.written, asked.edit);
          if ('fields' in asked.edit && asked.edit.fields.port)
            await assertOwnPortsFree(layered({ ...layers, book: next }).profile, before, site);
          book = next;
        } catch (error) {
          asked.refuse(error);
        }
      }
      if (book === layers.book) return;
      await catalogue.setUsers(book);
      await this.#publishPorts(before);
      await saveUserBook(dir, book);
    });
  });

  /** Starts whatever is due. */
  tick(): void {
    const { state, catalogue } = this.#parts;
    this.#noteConnections?.(total([...state.vitals.values()].map(({ connections }) => connections)));
    // Waiting for the first exits lets a blocked download go through one of them.
    if (state.answeredAt === 0 && (state.scouting || state.intent.exits.some(({ status }) => status === 'starting')))
      return;
    const tunnels = (): Dial[] => this.#parts.tunnels();
    if (catalogue.isDue(Date.now())) this.#attempt('refresh', () => catalogue.refresh(tunnels()), 0);
    else if (catalogue.lacksLists)
      this.#attempt(
        'lists',
        () => this.#reloads(() => catalogue.open(catalogue.layers.written, 'missing', { tunnels: tunnels() })),
        MINUTE,
      );
    if (catalogue.survey.refused.length > 0)
      this.#attempt('cores', () => catalogue.getMissingCores(tunnels()), RETRY_CORES_MS);
    const trusted = state.setup.profile.egress.trust ? [...state.egresses] : [];
    this.#attempt(
      'countries',
      () => catalogue.trustCountries(new Map(trusted.flatMap(([id, { country }]) => (country ? [[id, country]] : [])))),
      0,
    );
  }

  /** One at a time, and all or nothing. */
  #change<T>(work: () => Promise<T>): Promise<T> {
    const { catalogue, log } = this.#parts;
    return this.#reloads(async () => {
      const { written, addedRules, book } = catalogue.layers;
      try {
        return await work();
      } catch (error) {
        log.warn(`not changed, so the cluster stays as it was: ${messageOf(error)}`);
        const now = catalogue.layers;
        if (now.written !== written || now.addedRules !== addedRules || now.book !== book)
          await catalogue.open(written, 'never', { addedRules, book }).then(() => this.#publish());
        throw error;
      }
    });
  }

  #attempt(job: Job, work: () => Promise<unknown>, pauseMs: number): void {
    if (performance.now() < this.#notBefore[job]) return;
    this.#notBefore[job] = Infinity;
    work()
      .then(() => this.#publish())
      .then(
        () => (this.#notBefore[job] = performance.now() + pauseMs),
        (error: unknown) => {
          if (!this.#parts.signal.aborted) this.#parts.log.warn(messageOf(error));
          this.#notBefore[job] = performance.now() + MINUTE;
        },
      );
  }

  /** For a change that may give users ports of their own. */
  async #publishPorts(before: Profile): Promise<void> {
    const { catalogue, site, deployer, runtime } = this.#parts;
    const { profile } = catalogue.survey.setup;
    await assertOwnPortsFree(profile, before, site);
    await this.#publish();
    if (site.runtime === 'compose') await assertDoorsOpen(profile, before, { deployer, runtime });
  }

  async #publish(): Promise<void> {
    const { catalogue, state, loop } = this.#parts;
    if (catalogue.survey.setup === state.setup) return;
    loop.post({ type: 'setup', setup: catalogue.survey.setup });
    await loop.settled();
    await this.#parts.entries.handedOver();
  }
}
