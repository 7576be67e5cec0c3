/** Reads proxy groups, and gives each the members that mihomo would, in its order. */
import { refuse } from '../../lib/errors.ts';
import { isRecord } from '../../upstreams/protocols/links/fields.ts';
import { Part, quoted } from './clash-file.ts';
import { both, filtersOf, fits, type Filter } from './filter.ts';
import { healthOf, type Health } from './health.ts';
import {
  excludedProtocolsOf,
  excludedTypesOf,
  inGoOrder,
  matchOf,
  type Provider,
  type WrittenMatch,
} from './providers.ts';
import { BUILT_IN, type Outlet, type Server } from './servers.ts';

const TYPES = ['select', 'url-test', 'fallback', 'load-balance'] as const;

export interface Group {
  kind: 'group';
  name: string;
  line: number;
  type: (typeof TYPES)[number];
  strategy?: string;
  health?: Health;
  members: Member[];
  /** None of its members could be carried over. */
  isLost?: boolean;
}

/** Some of a subscription's servers, whose names are not known yet. */
export interface Provided {
  kind: 'provided';
  subscription: string;
  match: WrittenMatch;
}

export type Target = Group | Server | Outlet;
export type Member = Target | Provided;

interface Sources {
  proxies: Map<string, Server | Outlet>;
  providers: Map<string, Provider>;
  /** The subscription that lists `proxies`, if they are not copied. */
  own?: string;
}

const MAX_GROUPS = 1000;
const REASONS = {
  'exitpool times its own checks': 'interval timeout lazy tolerance max-failed-times',
  'the dashboard has no use for it': 'icon hidden',
};

export class Groups {
  readonly #parts = new Map<string, Part>();
  readonly #read = new Map<string, Group>();
  readonly #open = new Set<string>();

  constructor(
    top: Part,
    private readonly sources: Sources,
  ) {
    const items = top.items('proxy-groups');
    if (items.length > MAX_GROUPS) refuse(`it has more than the limit of ${MAX_GROUPS} groups`);
    for (const { value, line } of items) {
      const part = isRecord(value) ? new Part(top.file, value, line, "a group's ") : undefined;
      const name = part?.text('name');
      if (!part || !name) top.file.note(line, 'this group is left out: it has no name');
      else if (this.#parts.has(name) || sources.proxies.has(name) || BUILT_IN.some((each) => each.name === name))
        top.file.note(line, 'this group is left out: its name is taken');
      else this.#parts.set(name, part);
    }
  }

  all(): Group[] {
    return [...this.#parts].map(([name, part]) => this.#group(name, part));
  }

  /** What a rule or a group means by this name. */
  find(name: string): Target | undefined {
    const part = this.#parts.get(name);
    if (part) return this.#group(name, part);
    return this.sources.proxies.get(name) ?? BUILT_IN.find((each) => each.name === name);
  }

  #group(name: string, part: Part): Group {
    const known = this.#read.get(name);
    if (known) return known;
    const written = part.text('type')?.toLowerCase();
    const type = TYPES.find((each) => each === written) ?? (written === 'smart' ? 'url-test' : undefined);
    const group: Group = { kind: 'group', name, line: part.line, type: type ?? 'select', members: [] };
    if (written === 'smart') part.file.note(part.line, 'a smart group becomes a url-test group');
    if (type) {
      this.#open.add(name);
      group.members = this.#membersOf(part);
      this.#open.delete(name);
      group.members = type === 'select' ? withDefaultFirst(group.members, part) : withoutLoneDirect(group.members);
      group.isLost = group.members.length > 0 && group.members.every(isLost);
      group.strategy = type === 'load-balance' ? part.text('strategy') : undefined;
      group.health = healthOf(part);
      part.noteUnread(REASONS);
    } else {
      const advice = written === 'relay' ? 'For a chain, use via' : `It must be one of ${TYPES.join(', ')}`;
      part.file.note(part.line, `the group ${quoted(name)} refuses connections: its type is not supported. ${advice}`);
      group.members = [{ kind: 'reject', name: 'REJECT' }];
      group.isLost = true;
    }
    this.#read.set(name, group);
    return group;
  }

  #membersOf(part: Part): Member[] {
    const { proxies, providers, own } = this.sources;
    const { taken, kept } = filtersOf(part);
    const [all, allProxies, allProviders] = ['', '-proxies', '-providers'].map((end) => part.flag(`include-all${end}`));
    const [types, protocols] = [excludedTypesOf(part), excludedProtocolsOf(part)];
    const passes = (filter: Filter, name: string): boolean => filter.some((clause) => fits(clause, name));
    const isKept = (member: Target): boolean =>
      passes(kept, member.name) &&
      !(member.kind === 'server' ? protocols.includes(member.protocol) : types.includes(typeOf(member)));

    // `filter` does not apply to those that are listed by name.
    const named = part.texts('proxies').map((name) => this.#member(name, part));
    const included = all || allProxies ? [...proxies.values()].filter(({ name }) => passes(taken, name)) : [];
    const listed: Member[] = [...named, ...included.sort((a, b) => inGoOrder(a.name, b.name))].filter(isKept);

    const use = part.texts('use');
    const used: Provider[] = (all || allProviders ? [...providers.keys()] : use).map(
      (name) => providers.get(name) ?? part.note('use', `names ${quoted(name)}, which is no provider`) ?? {},
    );
    // Servers that the provider adds later belong in the group too.
    if (own && (all || allProxies)) used.push({ subscription: { name: own } });
    const provided = both(taken, kept).flatMap((clause) =>
      used.flatMap(({ subscription, servers }): Member[] => {
        if (subscription)
          return [{ kind: 'provided', subscription: subscription.name, match: matchOf(clause, protocols) }];
        if (!servers) return [{ kind: 'lost', name: '' }];
        return servers.filter(({ name, protocol }) => fits(clause, name) && !protocols.includes(protocol));
      }),
    );
    return [...new Set([...listed, ...provided])];
  }

  #member(name: string, part: Part): Target {
    const found = this.#open.has(name) ? undefined : this.find(name);
    const fault = this.#open.has(name) ? 'which leads back to this group' : 'which is no server or group';
    return found ?? part.note('proxies', `names ${quoted(name)}, ${fault}`) ?? { kind: 'lost', name };
  }
}

function withDefaultFirst(members: Member[], part: Part): Member[] {
  const name = part.text('default-selected');
  const chosen = members.find((member) => 'name' in member && member.name === name);
  if (name && !chosen) part.note('default-selected', 'is left out: the profile itself lists no such member');
  return chosen ? [...new Set([chosen, ...members])] : members;
}

/** DIRECT was a last resort, and must not take all the traffic because the servers beside it are lost. */
function withoutLoneDirect(members: Member[]): Member[] {
  const lost = members.filter(isLost);
  return lost.length > 0 && !members.some(hasServers) ? lost : members;
}

/** It could not be carried over, or is a group of nothing but such. */
export function isLost(member: Member): boolean {
  return member.kind === 'lost' || (member.kind === 'group' && member.isLost === true);
}

function hasServers(member: Member): boolean {
  const end = carrierOf(member);
  return end !== undefined && !isLost(end) && ['server', 'provided', 'group'].includes(end.kind);
}

/** As `exclude-type` spells it. */
function typeOf(member: Group | Outlet): string {
  return member.kind === 'group' ? member.type.replace('-', '').replace('select', 'selector') : member.kind;
}

/** Where a select group starts. If its first choice is lost, traffic must not go direct in its place. */
export function startOf({ members }: Group): Member | undefined {
  const [first] = members;
  if (first && first.kind !== 'lost') return first;
  return members.find(
    (member) => member.kind !== 'lost' && !['direct', 'pass'].includes(carrierOf(member)?.kind ?? ''),
  );
}

const ends = new WeakMap<Group, Member | undefined>();

/** Follows select groups to what carries their traffic at first. */
export function carrierOf(member: Member | undefined): Member | undefined {
  if (member?.kind !== 'group' || member.type !== 'select') return member;
  if (!ends.has(member)) ends.set(member, carrierOf(startOf(member)));
  return ends.get(member);
}
