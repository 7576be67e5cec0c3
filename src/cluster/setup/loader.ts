import { isDeepStrictEqual } from 'node:util';
import pLimit from 'p-limit';
import type { Log } from '../../lib/log.ts';
import { loadInventory, type Inventory, type LoadOptions } from '../../upstreams/inventory.ts';
import { inSlices } from '../../lib/slices.ts';
import type { Dial } from '../../lib/net/tunnel.ts';
import type { Profile } from '../../config/profile/profile.ts';
import type { CoreBinary, CoreName } from '../../upstreams/cores/core.ts';
import { assertUsable, missingCores, surveying, tellNotes, type Survey } from './setup.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { withStoredRules, type AddedRule } from '../../config/added-rules.ts';
import type { ListedUpstream } from '../../upstreams/listed.ts';
import { loadAddedRules } from '../../config/rules-file.ts';
import { listSourcesStamp, loadRuleLists, type LoadedLists } from '../../config/rule-lists.ts';
import { settled, withStoredUsers, type UserBook } from '../../users/stored-users.ts';
import { listenerNotes } from '../topology/listeners.ts';
import type { Site } from '../topology/layout.ts';
import { loadUserBook } from '../../users/users-file.ts';

/** Gives every core at hand, after getting the wanted ones: binaries natively, images under Compose. */
export type CoreSupply = (
  wanted: CoreName[],
  context: { profile: Profile; tunnels: Dial[]; signal?: AbortSignal },
) => Promise<{ cores: CoreBinary[]; failures: Partial<Record<CoreName, string>> }>;

export interface CatalogueParts {
  dir: string;
  site: Site;
  supply: CoreSupply;
  signal?: AbortSignal;
  log: Log;
}

type Fetch = LoadOptions['fetch'];

/** The profile as written, and what commands and the API have added to it. */
export interface Layers {
  written: Profile;
  addedRules: AddedRule[];
  book: UserBook;
}

/** Lays those over each other. The notes say what no longer fits. */
export function layered({ written, addedRules, book }: Layers): { profile: Profile; notes: string[] } {
  const users = withStoredUsers(written, book);
  const rules = withStoredRules(users.profile, addedRules);
  return { profile: rules.profile, notes: [...users.notes, ...rules.notes] };
}

interface Contents extends Layers {
  profile: Profile;
  notes: string[];
  inventory: Inventory;
  lists: LoadedLists;
  listsStamp: string;
  loadedAt: number;
  cores: CoreBinary[];
}

export interface OpenOptions {
  tunnels?: Dial[];
  /** Absent: those that are stored. */
  addedRules?: AddedRule[];
  book?: UserBook;
  /** Refuse rules whose lists cannot be had. At start they wait instead, as an exit may yet fetch them. */
  needLists?: boolean;
}

/** Knows the upstreams, the cores and the rules, and tells the user of each problem once. One change at a time. */
export class Catalogue {
  readonly #parts: CatalogueParts;
  readonly #turns = pLimit(1);
  #current?: Contents & { survey: Survey };
  /** Real countries by upstream id, where the profile trusts them over names. */
  #countries: ReadonlyMap<string, string> = new Map();
  readonly #told = new Set<string>();

  constructor(parts: CatalogueParts) {
    this.#parts = parts;
  }

  get survey(): Survey {
    return this.#current!.survey;
  }

  get layers(): Layers {
    const { written, addedRules, book } = this.#current!;
    return { written, addedRules, book };
  }

  /** Whether a subscription or a list wants fetching. After the clock was set back, their times are worked out anew. */
  isDue(now: number): boolean {
    const { inventory, lists, loadedAt } = this.#current!;
    return (
      now < loadedAt || Math.min(lists.dueAt ?? Infinity, ...inventory.subscriptions.map(({ dueAt }) => dueAt)) <= now
    );
  }

  get lacksLists(): boolean {
    return this.#current!.lists.missing.length > 0;
  }

  /** Takes a profile on. It throws, and changes nothing, when a rule is unsound or no upstream would be usable. */
  open(written: Profile, fetch: Fetch, { tunnels = [], needLists, ...options }: OpenOptions = {}): Promise<Survey> {
    return this.#turns(async () => {
      const { dir, log } = this.#parts;
      const addedRules = options.addedRules ?? this.#current?.addedRules ?? (await loadAddedRules(dir, log));
      const book = settled(options.book ?? this.#current?.book ?? (await loadUserBook(dir, log)), written);
      const contents = await this.#load({ written, addedRules, book }, fetch, tunnels);
      if (needLists && contents.lists.missing.length > 0)
        throw new ExitpoolError('bad_input', contents.lists.missing.join('\n'));
      let found = await this.#survey(contents);
      // Other cores can be fetched later through an exit, unless there would be no exit without them.
      if (found.setup.candidates.size === 0) {
        contents.cores = await this.#cores(missingCores(found), contents.profile, tunnels);
        found = await this.#survey(contents);
      }
      assertUsable(found);
      return this.#adopt(contents, found);
    });
  }

  /** Fetches the subscriptions and lists that are due. */
  refresh(tunnels: Dial[], fetch: Fetch = 'due'): Promise<Survey> {
    return this.#turns(async () => this.#adopt(await this.#load(this.layers, fetch, tunnels)));
  }

  /** Takes other users on, and reads nothing again. */
  setUsers(book: UserBook): Promise<Survey> {
    return this.#turns(() => this.#adopt({ ...this.#current!, book, ...layered({ ...this.layers, book }) }));
  }

  /** Takes other rules of the API on, and reads only the lists that are new. */
  setRules(addedRules: AddedRule[], tunnels: Dial[]): Promise<Survey> {
    return this.#turns(async () => {
      const { dir, signal, log } = this.#parts;
      const before = this.#current!;
      const { profile, notes } = layered({ ...this.layers, addedRules });
      const lists = await loadRuleLists(profile, { dir, tunnels, signal, log, fetch: 'missing' }, before.lists);
      if (lists.missing.length > 0 && !this.lacksLists) throw new ExitpoolError('bad_input', lists.missing.join('\n'));
      return this.#adopt({ ...before, addedRules, profile, notes, lists });
    });
  }

  /** Gets the cores that refused upstreams need. A slow download holds up no reload. */
  async getMissingCores(tunnels: Dial[]): Promise<void> {
    const wanted = missingCores(this.survey);
    if (wanted.length === 0) return;
    const cores = await this.#cores(wanted, this.survey.setup.profile, tunnels);
    if (cores.some(({ name }) => wanted.includes(name)))
      await this.#turns(() => this.#adopt({ ...this.#current!, cores }));
  }

  /** Sorts upstreams into pools by these countries from now on. */
  async trustCountries(countries: ReadonlyMap<string, string>): Promise<void> {
    if (isDeepStrictEqual(countries, this.#countries)) return;
    this.#countries = countries;
    await this.#turns(() => this.#adopt(this.#current!));
  }

  async #load(layers: Layers, fetch: Fetch, tunnels: Dial[]): Promise<Contents> {
    const { dir, signal, log } = this.#parts;
    const { profile, notes } = layered(layers);
    const options = { dir, tunnels, signal, log };
    const [before, listsStamp, now] = [this.#current, listSourcesStamp(profile, dir), Date.now()];
    const areFresh =
      before?.listsStamp === listsStamp && now >= before.loadedAt && now < (before.lists.dueAt ?? Infinity);
    const [inventory, lists, cores] = await Promise.all([
      loadInventory(profile, { ...options, fetch, ownProxies: [profile.listen.socks, profile.listen.http] }),
      // Geo data is large and changes slowly, so even a reload takes it only when it is due.
      loadRuleLists(
        profile,
        { ...options, fetch: fetch === 'all' ? 'due' : fetch },
        areFresh ? before.lists : undefined,
      ),
      this.#cores([], profile, tunnels),
    ]);
    return { ...layers, profile, notes, inventory, lists, listsStamp, cores, loadedAt: Date.now() };
  }

  async #survey({ profile, notes, inventory, cores, lists }: Contents): Promise<Survey> {
    const { site } = this.#parts;
    const placed = (upstream: ListedUpstream): ListedUpstream => {
      const country = this.#countries.get(upstream.id);
      return country && country !== upstream.country
        ? { ...upstream, country, namedCountry: upstream.country }
        : upstream;
    };
    const found = await inSlices(
      surveying(profile, { ...inventory, upstreams: inventory.upstreams.map(placed) }, cores, lists),
    );
    return { ...found, notes: [...notes, ...listenerNotes(profile, site), ...found.notes] };
  }

  async #cores(wanted: CoreName[], profile: Profile, tunnels: Dial[]): Promise<CoreBinary[]> {
    const { cores, failures } = await this.#parts.supply(wanted, { profile, tunnels, signal: this.#parts.signal });
    for (const failure of Object.values(failures)) {
      if (!this.#told.has(failure)) for (const line of failure.split('\n')) this.#parts.log.warn(line);
      this.#told.add(failure);
    }
    return cores;
  }

  async #adopt(contents: Contents, surveyed?: Survey): Promise<Survey> {
    const found = surveyed ?? (await this.#survey(contents));
    const known = new Set(this.#current?.survey.notes);
    tellNotes(
      found.notes.filter((note) => !known.has(note)),
      this.#parts.log,
    );
    this.#current = { ...contents, survey: found };
    return found;
  }
}
