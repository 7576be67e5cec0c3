import pLimit from 'p-limit';
import type { Log } from '../base/log.ts';
import { loadInventory, type Inventory } from '../inventory/inventory.ts';
import type { Dial } from '../net/tunnel.ts';
import type { Profile } from '../profile/profile.ts';
import type { CoreBinary, CoreName } from '../upstream/core.ts';
import { assertUsable, missingCores, survey, tellNotes, type Survey } from './sources.ts';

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

type Fetch = 'never' | 'missing' | 'due' | 'all';

/** Knows the upstreams and the cores, and tells the user of each problem once. One change at a time. */
export class Catalogue {
  readonly #parts: CatalogueParts;
  readonly #turns = pLimit(1);
  #current?: { profile: Profile; inventory: Inventory; survey: Survey };
  readonly #told = new Set<string>();

  constructor(parts: CatalogueParts) {
    this.#parts = parts;
  }

  get survey(): Survey {
    return this.#current!.survey;
  }

  /** Takes a profile on. It throws, and changes nothing, when no upstream would be usable. */
  open(profile: Profile, fetch: Fetch, tunnels: Dial[] = []): Promise<Survey> {
    return this.#turns(async () => {
      const [inventory, cores] = await Promise.all([
        this.#load(profile, fetch, tunnels),
        this.#cores([], profile, tunnels),
      ]);
      let found = survey(profile, inventory, cores);
      // Other cores can be fetched later through an exit, unless there would be no exit without them.
      if (found.setup.candidates.size === 0)
        found = survey(profile, inventory, await this.#cores(missingCores(found), profile, tunnels));
      assertUsable(found);
      return this.#adopt(profile, inventory, found);
    });
  }

  /** Reads the subscriptions again. */
  refresh(fetch: Fetch, tunnels: Dial[]): Promise<Survey> {
    return this.#turns(async () => {
      const { profile } = this.#current!;
      const inventory = await this.#load(profile, fetch, tunnels);
      return this.#adopt(profile, inventory, survey(profile, inventory, await this.#cores([], profile, tunnels)));
    });
  }

  /** Gets the cores that refused upstreams need. A slow download holds up no reload. Gives nothing if nothing changed. */
  async getMissingCores(tunnels: Dial[]): Promise<Survey | undefined> {
    const wanted = missingCores(this.survey);
    if (wanted.length === 0) return undefined;
    const cores = await this.#cores(wanted, this.survey.setup.profile, tunnels);
    return this.#turns(() => {
      const { profile, inventory, survey: before } = this.#current!;
      const found = survey(profile, inventory, cores);
      return found.refused.length < before.refused.length ? this.#adopt(profile, inventory, found) : undefined;
    });
  }

  #load(profile: Profile, fetch: Fetch, tunnels: Dial[]): Promise<Inventory> {
    const { dir, signal, log } = this.#parts;
    return loadInventory(profile, {
      dir,
      fetch,
      tunnels,
      ownProxies: [profile.listen.socks, profile.listen.http],
      signal,
      log,
    });
  }

  async #cores(wanted: CoreName[], profile: Profile, tunnels: Dial[]): Promise<CoreBinary[]> {
    const { cores, failures } = await this.#parts.supply(wanted, { profile, tunnels, signal: this.#parts.signal });
    for (const failure of Object.values(failures)) {
      if (!this.#told.has(failure)) for (const line of failure.split('\n')) this.#parts.log.warn(line);
      this.#told.add(failure);
    }
    return cores;
  }

  #adopt(profile: Profile, inventory: Inventory, found: Survey): Survey {
    const known = new Set(this.#current?.survey.notes);
    tellNotes(
      found.notes.filter((note) => !known.has(note)),
      this.#parts.log,
    );
    this.#current = { profile, inventory, survey: found };
    return found;
  }
}
