import { isDeepStrictEqual } from 'node:util';
import pLimit from 'p-limit';
import type { Log } from '../base/log.ts';
import { loadInventory, type Inventory } from '../inventory/inventory.ts';
import type { Dial } from '../net/tunnel.ts';
import type { Profile } from '../profile/profile.ts';
import type { CoreBinary, CoreName } from '../upstream/core.ts';
import { assertUsable, missingCores, survey, tellNotes, type Survey } from './sources.ts';
import { ExitpoolError } from '../base/errors.ts';
import { withStoredRules, type AddedRule } from '../profile/added-rules.ts';
import type { ListedUpstream } from '../upstream/listed.ts';
import { loadAddedRules, loadRoutes, type LoadedRoutes, type RouteOptions } from './rules.ts';

/** Gives every core at hand, after getting the wanted ones: binaries natively, images under Compose. */
export type CoreSupply = (
  wanted: CoreName[],
  context: { profile: Profile; tunnels: Dial[]; signal?: AbortSignal },
) => Promise<{ cores: CoreBinary[]; failures: Partial<Record<CoreName, string>> }>;

export interface CatalogueParts {
  dir: string;
  supply: CoreSupply;
  signal?: AbortSignal;
  log: Log;
}

type Fetch = RouteOptions['fetch'];

interface Contents {
  /** The profile as written, and the API's rules, which together make `profile`. */
  written: Profile;
  addedRules: AddedRule[];
  ruleNotes: string[];
  profile: Profile;
  inventory: Inventory;
  routes: LoadedRoutes;
  cores: CoreBinary[];
}

export interface OpenOptions {
  tunnels?: Dial[];
  /** Absent: those that are stored. */
  addedRules?: AddedRule[];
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

  get written(): Profile {
    return this.#current!.written;
  }

  get addedRules(): AddedRule[] {
    return this.#current!.addedRules;
  }

  /** When a subscription or a list next wants fetching. */
  get dueAt(): number {
    const { inventory, routes } = this.#current!;
    return Math.min(routes.dueAt ?? Infinity, ...inventory.subscriptions.map(({ dueAt }) => dueAt));
  }

  get lacksLists(): boolean {
    return this.#current!.routes.missing.length > 0;
  }

  /** Takes a profile on. It throws, and changes nothing, when a rule is unsound or no upstream would be usable. */
  open(written: Profile, fetch: Fetch, { tunnels = [], needLists, ...options }: OpenOptions = {}): Promise<Survey> {
    return this.#turns(async () => {
      const { dir, log } = this.#parts;
      const addedRules = options.addedRules ?? this.#current?.addedRules ?? (await loadAddedRules(dir, log));
      const contents = await this.#load(written, addedRules, fetch, tunnels);
      if (needLists && contents.routes.missing.length > 0)
        throw new ExitpoolError('bad_input', contents.routes.missing.join('\n'));
      let found = this.#survey(contents);
      // Other cores can be fetched later through an exit, unless there would be no exit without them.
      if (found.setup.candidates.size === 0) {
        contents.cores = await this.#cores(missingCores(found), contents.profile, tunnels);
        found = this.#survey(contents);
      }
      assertUsable(found);
      return this.#adopt(contents, found);
    });
  }

  /** Fetches the subscriptions and lists that are due. */
  refresh(tunnels: Dial[]): Promise<Survey> {
    return this.#turns(async () => this.#adopt(await this.#load(this.written, this.addedRules, 'due', tunnels)));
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

  async #load(written: Profile, addedRules: AddedRule[], fetch: Fetch, tunnels: Dial[]): Promise<Contents> {
    const { dir, signal, log } = this.#parts;
    const { profile, notes: ruleNotes } = withStoredRules(written, addedRules);
    const options = { dir, tunnels, signal, log };
    const [inventory, routes, cores] = await Promise.all([
      loadInventory(profile, { ...options, fetch, ownProxies: [profile.listen.socks, profile.listen.http] }),
      // Geo data is large and changes slowly, so even a reload takes it only when it is due.
      loadRoutes(profile, { ...options, fetch: fetch === 'all' ? 'due' : fetch }),
      this.#cores([], profile, tunnels),
    ]);
    return { written, addedRules, ruleNotes, profile, inventory, routes, cores };
  }

  #survey({ profile, ruleNotes, inventory, cores, routes }: Contents): Survey {
    const placed = (upstream: ListedUpstream): ListedUpstream => {
      const country = this.#countries.get(upstream.id);
      return country && country !== upstream.country
        ? { ...upstream, country, namedCountry: upstream.country }
        : upstream;
    };
    const found = survey(profile, { ...inventory, upstreams: inventory.upstreams.map(placed) }, cores, routes);
    return { ...found, notes: [...ruleNotes, ...found.notes] };
  }

  async #cores(wanted: CoreName[], profile: Profile, tunnels: Dial[]): Promise<CoreBinary[]> {
    const { cores, failures } = await this.#parts.supply(wanted, { profile, tunnels, signal: this.#parts.signal });
    for (const failure of Object.values(failures)) {
      if (!this.#told.has(failure)) for (const line of failure.split('\n')) this.#parts.log.warn(line);
      this.#told.add(failure);
    }
    return cores;
  }

  #adopt(contents: Contents, found = this.#survey(contents)): Survey {
    const known = new Set(this.#current?.survey.notes);
    tellNotes(
      found.notes.filter((note) => !known.has(note)),
      this.#parts.log,
    );
    this.#current = { ...contents, survey: found };
    return found;
  }
}
