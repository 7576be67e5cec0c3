import { isDeepStrictEqual } from 'node:util';
import pLimit from 'p-limit';
import type { ShareUsers } from '../cluster/deploy/share.ts';
import { assertOwnPorts } from '../cluster/runtime/ports.ts';
import { hasExpired, saveAddedRules, type AddedRule } from '../config/added-rules.ts';
import type { Config } from '../config/config.ts';
import { configOf, type Layers } from '../config/layers.ts';
import { editUsers } from '../config/user-layer.ts';
import { coalesce } from '../lib/coalesce.ts';
import { ExitpoolError, messageOf } from '../lib/errors.ts';
import { plural } from '../lib/text.ts';
import { describeEdit, type UserEdit } from '../users/edits.ts';
import { saveStoredUsers } from '../users/stored-users.ts';
import type { Context } from './context.ts';
import { Follower, type SaveForAll } from './replicas/follower.ts';

export interface ReloadOutcome {
  upstreams: number;
  added: number;
  removed: number;
  /** Bad entries, and changes that wait for a restart. */
  notes: string[];
}

/** Carries out what an operator asks of the setup: reloads, rules and users. Each ends in one event. */
export class Changes {
  /** Absent on one machine. */
  readonly follower?: Follower;
  readonly #context: Context;
  readonly #shareUsers: ShareUsers;
  readonly #reloads = pLimit(1);
  readonly #userEdits: { edit: UserEdit; refuse(error: unknown): void }[] = [];

  constructor(context: Context, shareUsers: ShareUsers) {
    this.#context = context;
    this.#shareUsers = shareUsers;
    const publishShared = async (): Promise<void> => {
      await this.publish();
      await this.saveLayers();
    };
    this.follower = context.replicas && new Follower(context, context.replicas, publishShared);
  }

  /** Resolves once applied. If anything refuses the new profile, the old one stays. */
  reload(): Promise<ReloadOutcome> {
    const { state, loader, runtime, tunnels, log } = this.#context;
    return this.#change(async () => {
      const before = state.setup;
      const { store } = before.config;
      const { profile, deferred } = await runtime.readProfile(before.config);
      if (!isDeepStrictEqual(storeSettingsOf(profile), storeSettingsOf(before.config))) {
        deferred.push('store: the change takes effect when the supervisor next starts');
      }
      const setup = await loader.open({ ...profile, store }, 'all', {
        tunnels: tunnels(),
        needLists: !loader.lacksLists,
      });
      await this.#publishPorts(before.config);
      await this.saveLayers();
      const added = [...setup.candidates.keys()].filter((id) => !before.candidates.has(id)).length;
      const removed = before.candidates.size + added - setup.candidates.size;
      for (const note of deferred) log.warn(note);
      log.info(`reloaded: ${setup.candidates.size} upstreams, ${added} new and ${removed} gone`);
      return { upstreams: setup.candidates.size, added, removed, notes: [...deferred, ...setup.notes.slice(0, 100)] };
    });
  }

  /** Fetches every subscription now. */
  async refresh(): Promise<void> {
    await this.#context.loader.refresh(this.#context.tunnels(), 'all');
    await this.publish();
  }

  /** Edits the API's rules. They are stored only once they apply. */
  changeRules(edit: (rules: AddedRule[]) => AddedRule[], cause = "an operator's choice"): Promise<void> {
    const { loader, dir, log } = this.#context;
    return this.#edit(async (layers, saveForAll) => {
      const addedRules = edit(layers.addedRules);
      await loader.setRules(addedRules, this.#context.tunnels());
      await this.publish();
      await (saveForAll ? saveForAll({ addedRules }) : saveAddedRules(dir, addedRules));
      log.info(`${cause}: the API now has ${plural(addedRules.length, 'rule')}`);
    });
  }

  /** They match nothing any more, so this only tidies up. */
  dropExpiredRules(): Promise<void> {
    return this.changeRules((rules) => rules.filter((rule) => !hasExpired(rule, Date.now())), 'a rule has expired');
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
    const { loader, state, runtime, dir, log } = this.#context;
    const edits = this.#userEdits.splice(0);
    return this.#edit(async (layers, saveForAll) => {
      const before = state.setup.config;
      let storedUsers = layers.storedUsers;
      const made: UserEdit[] = [];
      for (const asked of edits) {
        try {
          const next = editUsers(storedUsers, layers.profile, asked.edit);
          if ('fields' in asked.edit && asked.edit.fields.port)
            await assertOwnPorts(configOf({ ...layers, storedUsers: next }).config, before, runtime.portChecks.before);
          storedUsers = next;
          made.push(asked.edit);
        } catch (error) {
          asked.refuse(error);
        }
      }
      if (made.length === 0) return;
      await loader.setUsers(storedUsers);
      await this.#publishPorts(before);
      await (saveForAll ? saveForAll({ storedUsers }) : saveStoredUsers(dir, storedUsers));
      for (const edit of made) log.info(`an operator's choice: ${describeEdit(edit)}`);
    });
  });

  /** Tries again for the lists that rules are waiting for. */
  fetchLists(): Promise<unknown> {
    const { loader } = this.#context;
    return this.#reloads(() => loader.open(loader.layers.profile, 'missing', { tunnels: this.#context.tunnels() }));
  }

  /** Resolves once the changes under way are done. */
  idle(): Promise<void> {
    return this.#reloads(() => {});
  }

  /** Stores what a profile or other replicas have changed. Until a replica has joined, the files are one machine's. */
  async saveLayers(): Promise<void> {
    const { loader, replicas, dir } = this.#context;
    if (replicas?.hasJoined === false) return;
    const { storedUsers, addedRules } = replicas?.layersFor(loader.layers.profile) ?? loader.layers;
    await saveStoredUsers(dir, storedUsers);
    if (replicas) await saveAddedRules(dir, addedRules);
  }

  #edit(work: (layers: Layers, saveForAll?: SaveForAll) => Promise<void>): Promise<void> {
    const { follower } = this;
    if (!follower) return this.#change(() => work(this.#context.loader.layers));
    return this.#change(async () => {
      await follower.edit(work);
      // Redis has it, so a full disk cannot undo it.
      await this.saveLayers().catch((error: unknown) => this.#context.log.warn(messageOf(error)));
    });
  }

  /** One at a time, and all or nothing. */
  #change<T>(work: () => Promise<T>): Promise<T> {
    const { loader, log } = this.#context;
    return this.#reloads(async () => {
      const before = loader.layers;
      try {
        return await work();
      } catch (error) {
        log.warn(`not changed, so the cluster stays as it was: ${messageOf(error)}`);
        const layers = ['profile', 'addedRules', 'storedUsers'] as const;
        if (layers.some((layer) => loader.layers[layer] !== before[layer]))
          await loader.revert(before).then(() => this.publish());
        throw error;
      }
    });
  }

  /** For a change that may give users ports of their own. */
  async #publishPorts(before: Config): Promise<void> {
    const { config } = this.#context.loader.setup;
    const { portChecks } = this.#context.runtime;
    await assertOwnPorts(config, before, portChecks.before);
    await this.publish();
    if (portChecks.after) await assertOwnPorts(config, before, portChecks.after);
  }

  /** Resolves once the loader's setup is in force. */
  async publish(): Promise<void> {
    const { loader, state, loop } = this.#context;
    const before = state.setup.config;
    if (loader.setup !== state.setup) loop.post({ type: 'setup', setup: loader.setup });
    await loop.settled();
    const cause = await this.#shareUsers.settled();
    if (!cause) return;
    const message = `the share core does not have the change: ${cause}`;
    if (!isDeepStrictEqual(shareSettingsOf(before), shareSettingsOf(state.setup.config)))
      throw new ExitpoolError('failed', message);
    // The gateway keeps a barred user out by itself, and the core reads the others from its file when it starts.
    this.#context.log.warn(message);
  }
}

function shareSettingsOf({ listen, share, certificate }: Config): unknown[] {
  return [listen.share, share, certificate?.chain];
}

function storeSettingsOf({ store }: Pick<Config, 'store'>): unknown[] {
  return [store.redis?.reveal(), store.prefix, store.shared];
}
