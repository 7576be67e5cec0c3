/** Groups become pools. */
import { refuse } from '../../lib/errors.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { printable } from '../../lib/text.ts';
import { DIRECT, REJECT } from '../../routing/rule.ts';
import { MAX_RUNNING_POOLS } from '../profile/sections/pools.ts';
import { quoted, type ClashFile } from './clash-file.ts';
import { carrierOf, isLost, startOf, type Group, type Member, type Provided, type Target } from './groups.ts';
import { isSame, type Health } from './health.ts';
import { matchesOf, type Leaf, type Listing } from './matches.ts';
import { PoolNames } from './pool-names.ts';
import type { WrittenMatch } from './providers.ts';
import type { Server } from './servers.ts';

export interface WrittenPool {
  label?: string;
  select?: string;
  choices?: string[];
  match: WrittenMatch[];
  fallback?: string[];
  prefer?: 'listed';
  objective?: 'least_ping' | 'alive';
  strategy?: 'round_robin';
  affinity?: 'none';
  sameCountry?: false;
  exits?: number;
  health?: Health;
}

const MAX_LABEL_LENGTH = 200;

const isServers = (member: Member): member is Server | Provided =>
  member.kind === 'server' || member.kind === 'provided';
const isLeaf = (member: Member): member is Leaf => isServers(member) || member.kind === 'direct';

export class Pools {
  readonly written = new Map<string, WrittenPool>();
  /** Whether some pool has DIRECT among its exits. */
  needsDirect = false;
  readonly #names = new PoolNames();
  readonly #named = new Map<Group | Server, string>();
  readonly #leaves = new Map<Group, Leaf[]>();

  constructor(
    private readonly file: ClashFile,
    groups: Group[],
    private readonly listing: Listing,
    private readonly usualHealth?: Health,
  ) {
    for (const group of groups) this.#named.set(group, this.#names.claim(group.name, group.type));
    const labels = new Set<string>();
    for (const group of groups) {
      const name = this.nameOf(group);
      // It stands before the pools that are made for its parts.
      this.written.set(name, { match: [] });
      const label = printable(group.name).slice(0, MAX_LABEL_LENGTH).trim();
      const isLabelled = label !== '' && label !== name && !labels.has(label);
      labels.add(label);
      this.written.set(name, { ...(isLabelled && { label }), ...this.#poolOf(group) });
    }
    for (const pool of this.written.values()) pool.fallback &&= this.#followed(pool.fallback);
  }

  /** Where a rule or a choice leads. What was lost refuses, and one server gets a pool of its own. */
  nameOf(target: Target): string {
    if (target.kind !== 'group' && target.kind !== 'server') return target.kind === 'direct' ? DIRECT : REJECT;
    return getOrInsert(this.#named, target, () => this.#add(target.name, 'server', [target as Server]));
  }

  /** Refuses a profile whose pools with servers of their own are more than may run. */
  assertWithinLimit(): void {
    const running = [...this.written.values()].filter(({ select }) => select === undefined).length;
    if (running <= MAX_RUNNING_POOLS) return;
    refuse(
      `it needs ${running} pools with exits, and the limit is ${MAX_RUNNING_POOLS}. Each group that starts on a server ` +
        'needs one, and so does each server that a rule names. Remove some, or let them share a group',
    );
  }

  /** Every exit is a process, so only the pool that carries most traffic keeps a second one ready. */
  addStandby(target: Target): void {
    const end = carrierOf(target);
    const pool = end?.kind === 'group' ? this.written.get(this.nameOf(end)) : undefined;
    const [first, second] = pool?.match ?? [];
    if (pool?.exits && (second || first?.upstream?.length !== 1)) pool.exits = 2;
  }

  #add(label: string, kind: string, leaves: Leaf[]): string {
    const name = this.#names.claim(label, kind);
    this.written.set(name, { ...this.#inOrder(leaves), exits: 1 });
    return name;
  }

  #poolOf(group: Group): WrittenPool {
    const health = isSame(group.health, this.usualHealth) ? undefined : group.health;
    const pool =
      group.type === 'select'
        ? this.#menuOf(group)
        : group.type === 'fallback'
          ? this.#queueOf(group)
          : this.#setOf(group);
    if (pool.match.length > 0) return { ...pool, exits: pool.exits ?? 1, health };
    if (pool.select ?? pool.fallback) return pool;
    if (!group.members.some(({ kind }) => kind === 'reject'))
      this.file.note(group.line, `the group ${quoted(group.name)} refuses connections: it has no usable member`);
    return { select: REJECT, match: [] };
  }

  #menuOf(group: Group): WrittenPool {
    const { members, name, line } = group;
    const start = startOf(group);
    const offered = members.flatMap((member) =>
      member.kind === 'group' || member.kind === 'direct' || member.kind === 'reject' ? this.nameOf(member) : [],
    );
    if (members.some(({ kind }) => kind === 'pass')) this.file.note(line, 'the choice PASS is left out');
    if (members.length > 0 && start !== members[0]) {
      const outcome = start ? 'starts on a later choice' : 'refuses connections';
      this.file.note(line, `the group ${quoted(name)} ${outcome}, since its first choice is left out`);
    }
    const choices = offered.length > 0 ? [...new Set(offered)] : undefined;
    const servers = this.#inOrder(members.filter(isServers));
    if (start && isServers(start)) return { choices, ...servers };
    return {
      select: start ? this.nameOf(start) : members.length > 0 ? REJECT : undefined,
      choices,
      match: servers.match,
    };
  }

  /** The servers before the first group are the pool's own. Each later run of servers is a pool to fall back on. */
  #queueOf(group: Group): WrittenPool {
    const runs: (Group | Leaf[])[] = [[]];
    for (const member of group.members) {
      const last = runs.at(-1);
      // It would never pass Clash's test.
      if (isLost(member) || ['reject', 'pass'].includes(carrierOf(member)?.kind ?? 'reject')) continue;
      if (member.kind === 'group') runs.push(member);
      else if (isLeaf(member) && Array.isArray(last)) last.push(member);
      else if (isLeaf(member)) runs.push([member]);
    }
    const [own, ...later] = runs;
    const fallback = later.map((run) =>
      Array.isArray(run) ? this.#add(this.nameOf(group), 'fallback', run) : this.nameOf(run),
    );
    return { ...this.#inOrder(own as Leaf[]), fallback: fallback.length > 0 ? fallback : undefined };
  }

  /** A pool's fallback does not go on to a fallback's own, as Clash's does. */
  #followed(names: string[], seen = new Set<string>()): string[] {
    for (const name of names) {
      if (!seen.has(name)) this.#followed(this.written.get(name)?.fallback ?? [], seen.add(name));
    }
    return [...seen];
  }

  #setOf(group: Group): WrittenPool {
    if (group.members.some((member) => member.kind === 'group' && member.type !== group.type))
      this.file.note(
        group.line,
        `the group ${quoted(group.name)} chooses among the servers of the groups in it, not among those groups`,
      );
    const match = this.#matchesOf(this.#leavesOf(group), false);
    if (group.type === 'url-test') return { match, objective: 'least_ping', sameCountry: false };
    // Clash's other strategies keep a site on one server, as a pool does by itself.
    const inTurn = group.strategy === 'round-robin' && ({ strategy: 'round_robin', affinity: 'none' } as const);
    return { match, objective: 'alive', ...inTurn, sameCountry: false, exits: 2 };
  }

  /** A select group stands for its first choice. In a fallback group DIRECT is a last resort, so it is nobody's peer. */
  #leavesOf(group: Group): Leaf[] {
    return getOrInsert(this.#leaves, group, () => {
      const start = group.type === 'select' && startOf(group);
      const members = start === false ? group.members : start ? [start] : [];
      const leaves = members.flatMap((member) => (member.kind === 'group' ? this.#leavesOf(member) : member));
      const isQueue = group.type === 'fallback' && leaves.some(isServers);
      return [...new Set(leaves.filter(isQueue ? isServers : isLeaf))];
    });
  }

  #inOrder(leaves: Leaf[]): WrittenPool {
    return { match: this.#matchesOf(leaves, true), prefer: leaves.length > 0 ? 'listed' : undefined };
  }

  #matchesOf(leaves: Leaf[], isOrdered: boolean): WrittenMatch[] {
    this.needsDirect ||= leaves.some(({ kind }) => kind === 'direct');
    return matchesOf(leaves, isOrdered, this.listing);
  }
}
