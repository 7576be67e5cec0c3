/** Finds what a config's `dialer-proxy`, `detour` or `dialerProxy` names, among the servers and groups of that config. */
import { ExitpoolError, refuse } from '../../../lib/errors.ts';
import { addTo } from '../../../lib/maps.ts';
import { loopThrough, quoted, TOO_LONG } from '../../chain.ts';
import { identityOf } from '../../identity.ts';
import { buildUpstreams, type Draft } from '../../protocols/link.ts';
import { fieldText } from '../../protocols/links/fields.ts';
import type { Upstream } from '../../upstream.ts';
import { isPlaceholder } from '../placeholders.ts';
import type { Entry, Settings } from './entry.ts';

/** The names that a group may send through, or why they cannot be told. */
export type Group = { members: unknown[]; isChoice?: boolean; hasMore?: boolean } | { reason: string };

/** A server behind a group becomes a chain through each of its members, up to so many. */
const MAX_FRONTS = 8;
/** Of servers and groups together. */
const MAX_DEPTH = 32;

/** Names the front at fault, and passes unchanged to all that lie behind it. */
class Broken extends ExitpoolError {}
/** A fault of the chain as a whole, which no other member of a group makes up for. */
class Endless extends Broken {}

/** The same entries, with the front of each that names one. `groupOf` tells which of their items are groups. */
export function withNamedFronts(entries: Entry[], groupOf: (item: Settings) => Group | undefined): Entry[] {
  let fronts: Fronts | undefined;
  return entries.map((entry) => ({
    ...entry,
    draft() {
      const draft = entry.draft();
      return draft?.frontName ? (fronts ??= new Fronts(entries, groupOf)).complete(draft) : draft;
    },
  }));
}

class Fronts {
  readonly #named = new Map<string, (Entry | Group)[]>();
  readonly #found = new Map<string, Upstream[] | ExitpoolError>();
  readonly #open = new Set<string>();

  constructor(entries: Entry[], groupOf: (item: Settings) => Group | undefined) {
    for (const entry of entries) {
      const name = fieldText(entry.item?.tag ?? entry.item?.name);
      if (name && entry.item) addTo(this.#named, name, groupOf(entry.item) ?? entry);
    }
  }

  complete(draft: Draft): Draft {
    if (!draft.frontName) return draft;
    const fronts = this.#serversOf(draft.frontName);
    const [group] = this.#named.get(draft.frontName)?.filter((each) => 'members' in each) ?? [];
    const caveat = group?.isChoice
      ? "stays on that group's first choice"
      : (group?.hasMore ?? (group?.members.length ?? 0) > MAX_FRONTS) &&
        `uses only the first ${MAX_FRONTS} servers that it lists by name`;
    return {
      ...draft,
      fronts,
      ...(caveat && { warnings: [`its front is the group ${quoted(draft.frontName)}, and ${caveat}`] }),
    };
  }

  #serversOf(name: string): Upstream[] {
    const found = this.#outcomeOf(name);
    if (found instanceof ExitpoolError) throw found;
    return found;
  }

  #outcomeOf(name: string): Upstream[] | ExitpoolError {
    const known = this.#found.get(name);
    if (known) return known;
    if (this.#open.has(name)) return new Endless('bad_input', loopThrough(name));
    if (this.#open.size >= MAX_DEPTH) return new Endless('bad_input', TOO_LONG);
    let found: Upstream[] | ExitpoolError;
    this.#open.add(name);
    try {
      found = this.#search(name);
    } catch (error) {
      if (!(error instanceof ExitpoolError)) throw error;
      const message = `it is to be reached through ${quoted(name)}, but ${error.message}`;
      found = error instanceof Broken ? error : new Broken('bad_input', message);
    }
    this.#open.delete(name);
    this.#found.set(name, found);
    return found;
  }

  #search(name: string): Upstream[] {
    const [first, ...rivals] = this.#named.get(name) ?? [];
    if (!first) refuse(/^(DIRECT|REJECT(-DROP)?)$/.test(name) ? 'that is no server' : 'nothing here has that name');
    const servers = this.#serversIn(first);
    const dials = (list: Upstream[]): string => list.map(identityOf).join();
    if (rivals.some((rival) => dials(this.#serversIn(rival)) !== dials(servers)))
      refuse(`${rivals.length + 1} entries have that name`);
    return servers;
  }

  #serversIn(front: Entry | Group): Upstream[] {
    if ('reason' in front) refuse(front.reason);
    if ('members' in front) return this.#membersOf(front.members.map((member) => fieldText(member) ?? ''));
    try {
      const draft = front.draft();
      if (draft && !isPlaceholder(draft)) return buildUpstreams(this.complete(draft));
    } catch (error) {
      if (!(error instanceof ExitpoolError) || error instanceof Broken) throw error;
      refuse(`that cannot be used: ${error.message}`);
    }
    refuse('that is no server');
  }

  #membersOf(names: string[]): Upstream[] {
    const servers = new Map<string, Upstream>();
    let failure: ExitpoolError | undefined;
    for (const name of names) {
      const found = this.#outcomeOf(name);
      if (found instanceof Endless) throw found;
      if (found instanceof ExitpoolError) failure ??= found;
      else for (const server of found) servers.set(identityOf(server), server);
      if (servers.size >= MAX_FRONTS) break;
    }
    if (servers.size === 0) throw failure ?? new ExitpoolError('bad_input', 'that group is empty');
    return [...servers.values()].slice(0, MAX_FRONTS);
  }
}
