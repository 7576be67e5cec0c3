import { isDeepStrictEqual } from 'node:util';
import pLimit from 'p-limit';
import type { AddedRule } from '../../config/added-rules.ts';
import type { Config } from '../../config/config.ts';
import { configOf, loadLayers, type Layers } from '../../config/layers.ts';
import type { Profile } from '../../config/profile/profile.ts';
import { listSourcesStamp, loadRuleLists, type LoadedLists } from '../../config/rule-lists.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import type { Log } from '../../lib/log.ts';
import { markOf } from '../../lib/mark.ts';
import type { FetchOptions } from '../../lib/net/route.ts';
import type { Dial } from '../../lib/net/tunnel.ts';
import { inSlices } from '../../lib/slices.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { CoreBinary, CoreName } from '../../upstreams/cores/core.ts';
import { loadInventory, type Inventory } from '../../upstreams/inventory.ts';
import type { ListedUpstream } from '../../upstreams/listed.ts';
import type { SharedCopies } from '../../upstreams/subscriptions/cache.ts';
import { settled, type StoredUsers } from '../../users/stored-users.ts';
import type { CoresAtHand } from '../install/cores.ts';
import type { Layout } from '../topology/layout.ts';
import { listenerNotes } from '../topology/listeners.ts';
import { assertUsable, coresToGet, missingCores, setupSteps, tellNotes, type Setup } from './setup.ts';

/** Gives every core at hand, after getting the wanted ones: binaries natively, images under Compose. */
export type CoreSupply = (
  wanted: CoreName[],
  context: { config: Config; tunnels: Dial[]; signal?: AbortSignal },
) => Promise<CoresAtHand>;

export interface SetupLoaderParts {
  dir: string;
  layout: Layout;
  supply: CoreSupply;
  signal?: AbortSignal;
  log: Log;
}

/** What a replica has in common with the others. */
export interface Sharing {
  layersFor(profile: Profile): Layers;
  subscriptions: SharedCopies;
}

/** A changed profile reaches all replicas within this, and one fetch does for them all. */
const SPREAD_MS = 2 * MINUTE;

/** A start does not wait long for a rule set: if its server is blocked, an exit will fetch it. */
const FIRST_FETCH_MS = 5 * SECOND;

type Fetch = FetchOptions['fetch'];

/** What may take a download, with the API's rules that its lists were loaded for. */
interface Fetched extends Pick<Layers, 'addedRules'> {
  inventory: Inventory;
  lists: LoadedLists;
  listsStamp: string;
}

interface Contents extends Layers, Fetched {
  config: Config;
  notes: string[];
  loadedAt: number;
  cores: CoreBinary[];
}

export interface OpenOptions {
  tunnels?: Dial[];
  /** Refuse rules whose lists cannot be had. At start they wait instead, as an exit may yet fetch them. */
  needLists?: boolean;
}

/** Knows the upstreams, the cores and the rules, and tells the user of each problem once. One change at a time. */
export class SetupLoader {
  readonly #parts: SetupLoaderParts;
  /** Set on a replica, before a profile is opened. */
  sharing?: Sharing;
  readonly #turns = pLimit(1);
  readonly #fetches = pLimit(1);
  #current?: Contents & { setup: Setup };
  /** Real countries by upstream id, where the profile trusts them over names. */
  #countries: ReadonlyMap<string, string> = new Map();
  readonly #told = new Set<string>();

  constructor(parts: SetupLoaderParts) {
    this.#parts = parts;
  }

  get #loaded(): Contents & { setup: Setup } {
    if (!this.#current) throw new Error('No profile has been opened.');
    return this.#current;
  }

  get setup(): Setup {
    return this.#loaded.setup;
  }

  get layers(): Layers {
    const { profile, addedRules, storedUsers } = this.#loaded;
    return { profile, addedRules, storedUsers };
  }

  /** Whether a subscription or a list wants fetching. After the clock was set back, their times are worked out anew. */
  isDue(now: number): boolean {
    const { inventory, lists, loadedAt } = this.#loaded;
    const dueAt = Math.min(lists.dueAt ?? Infinity, ...inventory.subscriptions.map(({ dueAt }) => dueAt));
    return now < loadedAt || dueAt <= now || Boolean(this.sharing?.subscriptions.hasNews);
  }

  get lacksLists(): boolean {
    return this.#loaded.lists.missing.length > 0;
  }

  /** Takes a profile on. It throws, and changes nothing, when a rule is unsound or no upstream would be usable. */
  open(profile: Profile, fetch: Fetch, options?: OpenOptions): Promise<Setup> {
    return this.#fetchingTurn(
      () => profile,
      fetch,
      options?.tunnels,
      async (fetched) => {
        const { dir, log } = this.#parts;
        if (this.sharing) return this.#open(this.sharing.layersFor(profile), fetch, options, fetched);
        const { storedUsers, addedRules } = this.#current ?? (await loadLayers(profile, dir, log));
        return this.#open({ profile, addedRules, storedUsers: settled(storedUsers, profile.users) }, fetch, options);
      },
    );
  }

  /** Goes back to earlier layers, and fetches nothing. */
  revert(layers: Layers): Promise<Setup> {
    return this.#fetchingTurn(
      () => layers.profile,
      'never',
      [],
      (fetched) => this.#open(this.sharing?.layersFor(layers.profile) ?? layers, 'never', {}, fetched),
    );
  }

  /** Fetches the subscriptions and lists that are due. */
  refresh(tunnels: Dial[], fetch: Fetch = 'due'): Promise<Setup> {
    return this.#fetchingTurn(
      () => this.layers.profile,
      fetch,
      tunnels,
      async (fetched) => this.#adopt(await this.#load(this.layers, fetch, tunnels, fetched)),
    );
  }

  /** Takes on the users and rules that replicas share, and tells whether they differ. A rule may wait for its list. */
  followReplicas(): Promise<boolean> {
    return this.#turns(async () => {
      const before = this.#loaded;
      const layers = this.sharing?.layersFor(before.profile) ?? this.layers;
      if (isSame(layers.storedUsers, before.storedUsers) && isSame(layers.addedRules, before.addedRules)) return false;
      const { config, notes } = configOf(layers);
      await this.#adopt({ ...before, ...(await this.#fitted(before, layers, config)), ...layers, config, notes });
      return true;
    });
  }

  /** Takes other users on, and reads nothing again. */
  setUsers(storedUsers: StoredUsers): Promise<Setup> {
    return this.#turns(() =>
      this.#adopt({ ...this.#loaded, storedUsers, ...configOf({ ...this.layers, storedUsers }) }),
    );
  }

  /** Takes other rules of the API on, and reads only the lists that are new. */
  setRules(addedRules: AddedRule[], tunnels: Dial[]): Promise<Setup> {
    return this.#turns(async () => {
      const { dir, signal, log } = this.#parts;
      const before = this.#loaded;
      const { config, notes } = configOf({ ...this.layers, addedRules });
      const lists = await loadRuleLists(config, { dir, tunnels, signal, log, fetch: 'missing' }, before.lists);
      if (lists.missing.length > 0 && !this.lacksLists) throw new ExitpoolError('bad_input', lists.missing.join('\n'));
      return this.#adopt({ ...before, addedRules, config, notes, lists });
    });
  }

  /** Gets the cores that refused upstreams need, or that are outdated. A slow download holds up no reload. */
  async getMissingCores(tunnels: Dial[]): Promise<void> {
    const wanted = coresToGet(this.setup);
    if (wanted.length === 0) return;
    const cores = await this.#cores(wanted, this.setup.config, tunnels);
    if (cores.some(({ name }) => wanted.includes(name)))
      await this.#turns(() => this.#adopt({ ...this.#loaded, cores }));
  }

  /** Sorts upstreams into pools by these countries from now on. */
  async trustCountries(countries: ReadonlyMap<string, string>): Promise<void> {
    if (isDeepStrictEqual(countries, this.#countries)) return;
    this.#countries = countries;
    await this.#turns(() => this.#adopt(this.#loaded));
  }

  /** A replica fetches before its turn, so that a slow server holds up no change from the others. */
  #fetchingTurn(
    profileOf: () => Profile,
    fetch: Fetch,
    tunnels: Dial[] = [],
    work: (fetched?: Fetched) => Promise<Setup>,
  ): Promise<Setup> {
    const { sharing } = this;
    if (!sharing) return this.#turns(work);
    return this.#fetches(async () => {
      const layers = sharing.layersFor(profileOf());
      sharing.subscriptions.forgetNews();
      return this.#turns(work, await this.#fetch(layers, configOf(layers).config, fetch, tunnels));
    });
  }

  async #open(
    layers: Layers,
    fetch: Fetch,
    { tunnels = [], needLists }: OpenOptions = {},
    fetched?: Fetched,
  ): Promise<Setup> {
    const contents = await this.#load(layers, fetch, tunnels, fetched);
    if (needLists && contents.lists.missing.length > 0)
      throw new ExitpoolError('bad_input', contents.lists.missing.join('\n'));
    let found = await this.#setUp(contents);
    // Other cores can be fetched later through an exit, unless there would be no exit without them.
    if (found.candidates.size === 0) {
      contents.cores = await this.#cores(missingCores(found), contents.config, tunnels);
      found = await this.#setUp(contents);
    }
    assertUsable(found);
    return this.#adopt(contents, found);
  }

  async #load(layers: Layers, fetch: Fetch, tunnels: Dial[], earlier?: Fetched): Promise<Contents> {
    const { config, notes } = configOf(layers);
    const [fetched, cores] = await Promise.all([
      earlier ? this.#fitted(earlier, layers, config) : this.#fetch(layers, config, fetch, tunnels),
      this.#cores([], config, tunnels),
    ]);
    return { ...fetched, ...layers, config, notes, cores, loadedAt: Date.now() };
  }

  async #fetch({ profile, addedRules }: Layers, config: Config, fetch: Fetch, tunnels: Dial[]): Promise<Fetched> {
    const { dir, signal, log } = this.#parts;
    const options = { dir, tunnels, signal, log, fetch };
    const [before, listsStamp, now] = [this.#current, listSourcesStamp(config, dir), Date.now()];
    const geo = before?.lists.geo;
    const isGeoFresh = before?.listsStamp === listsStamp && now >= before.loadedAt && now < (geo?.dueAt ?? Infinity);
    const listOptions = { ...options, timeoutMs: before ? undefined : FIRST_FETCH_MS };
    const shared = this.sharing?.subscriptions;
    const freshSince = shared && before && markOf(before.profile) !== markOf(profile) ? now - SPREAD_MS : undefined;
    const [inventory, lists] = await Promise.all([
      loadInventory(config, { ...options, ownProxies: [config.listen.socks, config.listen.http], shared, freshSince }),
      loadRuleLists(config, listOptions, { geo: isGeoFresh ? geo : undefined, sets: before?.lists.sets }),
    ]);
    return { addedRules, inventory, lists, listsStamp };
  }

  /** Other replicas may have changed the rules since. Their lists are read from what is at hand. */
  async #fitted(fetched: Fetched, { addedRules }: Layers, config: Config): Promise<Fetched> {
    if (isSame(addedRules, fetched.addedRules)) return fetched;
    const { dir, signal, log } = this.#parts;
    const lists = await loadRuleLists(config, { dir, tunnels: [], signal, log, fetch: 'never' }, fetched.lists);
    return { ...fetched, addedRules, lists };
  }

  async #setUp({ config, notes, inventory, cores, lists }: Contents): Promise<Setup> {
    const { layout } = this.#parts;
    const placed = (upstream: ListedUpstream): ListedUpstream => {
      const country = this.#countries.get(upstream.id);
      return country && country !== upstream.country
        ? { ...upstream, country, namedCountry: upstream.country }
        : upstream;
    };
    const upstreams = inventory.upstreams.map(placed);
    const found = await inSlices(setupSteps(config, { ...inventory, upstreams }, cores, lists));
    return { ...found, notes: [...notes, ...listenerNotes(config, layout), ...found.notes, ...lists.notes] };
  }

  async #cores(wanted: CoreName[], config: Config, tunnels: Dial[]): Promise<CoreBinary[]> {
    const { cores, failures } = await this.#parts.supply(wanted, { config, tunnels, signal: this.#parts.signal });
    for (const failure of Object.values(failures)) {
      if (!this.#told.has(failure)) for (const line of failure.split('\n')) this.#parts.log.warn(line);
      this.#told.add(failure);
    }
    return cores;
  }

  async #adopt(contents: Contents, made?: Setup): Promise<Setup> {
    const found = made ?? (await this.#setUp(contents));
    const known = new Set(this.#current?.setup.notes);
    const news = found.notes.filter((note) => !known.has(note));
    tellNotes(news, this.#parts.log);
    this.#current = { ...contents, setup: found };
    return found;
  }
}

function isSame(one: unknown, other: unknown): boolean {
  return JSON.stringify(one) === JSON.stringify(other);
}
