import { isDeepStrictEqual } from 'node:util';
import pLimit from 'p-limit';
import { ExitpoolError, messageOf } from '../lib/errors.ts';
import type { Log } from '../lib/log.ts';
import type { Dial } from '../lib/net/tunnel.ts';
import type { State } from './policy/state.ts';
import type { Profile } from '../config/profile/profile.ts';
import { layered, type Catalogue } from '../cluster/setup/loader.ts';
import type { Loop } from './loop.ts';
import { plural } from '../lib/text.ts';
import type { ShareUsers } from '../cluster/deploy/share.ts';
import type { AddedRule } from '../config/added-rules.ts';
import { saveAddedRules } from '../config/rules-file.ts';
import { coalesce } from '../lib/coalesce.ts';
import { describeEdit, edited, type UserEdit } from '../users/edits.ts';
import { saveUserBook } from '../users/users-file.ts';
import type { Deployer } from '../cluster/deploy/deployer.ts';
import { assertDoorsOpen, assertOwnPortsFree } from '../cluster/deploy/ports.ts';
import type { Runtime } from '../cluster/runtime/runtime.ts';
import type { Site } from '../cluster/topology/layout.ts';

/** Reads the profile again, and says which of its changes must wait for a restart. It throws for a wrong profile. */
export type ProfileReader = (running: Profile) => Promise<{ profile: Profile; deferred: string[] }>;

export interface ChangesParts {
  state: State;
  dir: string;
  loop: Loop;
  site: Site;
  runtime: Runtime;
  deployer: Deployer;
  shareUsers: ShareUsers;
  catalogue: Catalogue;
  readProfile: ProfileReader;
  /** Ways out through working exits, for a provider or a download that is blocked. */
  tunnels(): Dial[];
  log: Log;
}

export interface ReloadOutcome {
  upstreams: number;
  added: number;
  removed: number;
  /** Bad entries, and changes that wait for a restart. */
  notes: string[];
}

/** Carries out what an operator asks of the setup: reloads, rules and users. Each ends in one event. */
export class Changes {
  readonly #parts: ChangesParts;
  readonly #reloads = pLimit(1);
  readonly #userEdits: { edit: UserEdit; refuse(error: unknown): void }[] = [];

  constructor(parts: ChangesParts) {
    this.#parts = parts;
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
    await this.publish();
  }

  /** Edits the API's rules. They are stored only once they apply. */
  changeRules(edit: (rules: AddedRule[]) => AddedRule[]): Promise<void> {
    const { catalogue, dir, log } = this.#parts;
    return this.#change(async () => {
      const addedRules = edit(catalogue.layers.addedRules);
      await catalogue.setRules(addedRules, this.#parts.tunnels());
      await this.publish();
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

  /** Edits that arrive together share one new plan. One that does not fit is refused alone. */
  readonly #applyUserEdits = coalesce(() => {
    const { catalogue, state, site, dir, log } = this.#parts;
    const edits = this.#userEdits.splice(0);
    return this.#change(async () => {
      const { layers } = catalogue;
      const before = state.setup.profile;
      let { book } = layers;
      const made: UserEdit[] = [];
      for (const asked of edits) {
        try {
          const next = edited(book, layers.written, asked.edit);
          if ('fields' in asked.edit && asked.edit.fields.port)
            await assertOwnPortsFree(layered({ ...layers, book: next }).profile, before, site);
          book = next;
          made.push(asked.edit);
        } catch (error) {
          asked.refuse(error);
        }
      }
      if (made.length === 0) return;
      await catalogue.setUsers(book);
      await this.#publishPorts(before);
      await saveUserBook(dir, book);
      for (const edit of made) log.info(`an operator's choice: ${describeEdit(edit)}`);
    });
  });

  /** Tries again for the lists that rules are waiting for. */
  fetchLists(): Promise<unknown> {
    const { catalogue } = this.#parts;
    return this.#reloads(() => catalogue.open(catalogue.layers.written, 'missing', { tunnels: this.#parts.tunnels() }));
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
          await catalogue.open(written, 'never', { addedRules, book }).then(() => this.publish());
        throw error;
      }
    });
  }

  /** For a change that may give users ports of their own. */
  async #publishPorts(before: Profile): Promise<void> {
    const { catalogue, site, deployer, runtime } = this.#parts;
    const { profile } = catalogue.survey.setup;
    await assertOwnPortsFree(profile, before, site);
    await this.publish();
    if (site.runtime === 'compose') await assertDoorsOpen(profile, before, { deployer, runtime });
  }

  /** Resolves once the catalogue's setup is in force. */
  async publish(): Promise<void> {
    const { catalogue, state, loop } = this.#parts;
    const before = state.setup.profile;
    if (catalogue.survey.setup !== state.setup) loop.post({ type: 'setup', setup: catalogue.survey.setup });
    await loop.settled();
    const cause = await this.#parts.shareUsers.settled();
    if (!cause) return;
    const message = `the share core does not have the change: ${cause}`;
    if (!isDeepStrictEqual(shareSettingsOf(before), shareSettingsOf(state.setup.profile)))
      throw new ExitpoolError('failed', message);
    // The gateway keeps a barred user out by itself, and the core reads the others from its file when it starts.
    this.#parts.log.warn(message);
  }
}

function shareSettingsOf({ listen, share, certificate }: Profile): unknown[] {
  return [listen.share, share, certificate?.chain];
}
