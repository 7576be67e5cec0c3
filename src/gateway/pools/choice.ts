import { crc32 } from 'node:zlib';
import { MANY_EXITS, type ExitPlan, type PoolPlan } from '../../config/gateway-plan.ts';
import type { Flow } from '../metering/flows.ts';
import { isBound, type Asker, type Whose } from '../sender.ts';
import { Seats, type SeatsParts } from '../sessions/seats.ts';
import { Lessons } from '../sites/lessons.ts';
import { Placements } from '../sites/placements.ts';
import { UnansweredSites } from '../sites/unanswered.ts';
import type { Connection } from './connection.ts';
import type { ExitProbes } from './exit-probes.ts';
import { Roster, type Lineup } from './roster.ts';
import type { Servers } from './servers.ts';

/** A healthy exit loses a connection now and then, and a site must not change its address for that. */
const TRIES_AT_HOME = 2;
/** Past this many other exits that work, it is the site that does not answer. */
const OTHERS_TRIED = 3;
/** In a large pool, a connection's further attempts are kept for exits that have been seen to work. */
const BLIND_TRIES = 6;

/** Where an attempt goes. Without an exit, HAProxy picks. */
export interface Way {
  exit?: ExitPlan;
  /** It is the exit that the site or the client keeps. */
  isKept?: boolean;
  /** The site or the client has no exit, and keeps the one that this attempt gets. */
  settles?: boolean;
  isTrial?: boolean;
}

export interface ChoiceParts extends Pick<SeatsParts, 'sessions' | 'rests' | 'visits' | 'absences'> {
  plan(this: void): PoolPlan;
  servers: Servers;
  exitProbes: ExitProbes;
}

/** Chooses among one pool's exits, by what its sessions, sites and clients keep and avoid. */
export class Choice {
  /** In a pool that does not keep sites on their exits, this has the exit that each last used. */
  readonly sites = new Placements();
  readonly lessons = new Lessons();
  readonly unanswered = new UnansweredSites();
  readonly seats: Seats;
  readonly #clients = new Placements();
  /** What a site or a client keeps within a country, or for a user whose feedback has taken it off its exit. */
  readonly #steered = new Placements();
  /** Whose turn it is, in each country. */
  readonly #turns = new Map<string | undefined, number>();
  readonly #parts: ChoiceParts;
  #roster?: Roster;

  constructor(parts: ChoiceParts) {
    this.#parts = parts;
    this.seats = new Seats({
      ...parts,
      roster: () => this.roster,
      avoids: (site, exit) => this.lessons.avoids(site, exit),
      lastResorts: (asker) => this.#lastResortsOf(asker),
      safeBets: (asker, exits, moreTries) => this.#safeBets(asker, exits, moreTries),
    });
  }

  get roster(): Roster {
    const { plan, servers } = this.#parts;
    if (this.#roster?.plan !== plan() || this.#roster.revision !== servers.revision)
      this.#roster = new Roster(plan(), servers);
    return this.#roster;
  }

  /** All that keeps an exit, under the names that a successor knows it by. */
  get placements(): Record<string, Placements> {
    return { sites: this.sites, clients: this.#clients, steered: this.#steered };
  }

  get usable(): ExitPlan[] {
    return this.roster.usable.all;
  }

  /** Whether a login or its user's feedback has a say, so that HAProxy may not pick. */
  isSteered(asker: Whose): boolean {
    return isBound(asker.sender) || this.#parts.rests.hasAny(asker);
  }

  /** Whether there is an exit to try, for what has no session. */
  hasWay(asker: Asker): boolean {
    return (this.usable.length > 0 ? this.#lineupOf(asker).all : this.#lastResortsOf(asker)).length > 0;
  }

  /** What keeps one exit, and where that is noted. */
  keeperOf({ request, sender }: Flow, site: string): [Placements, string] | undefined {
    const { affinity } = this.#parts.plan();
    const key = affinity === 'site' ? site : affinity === 'client' ? (request.user ?? request.client) : undefined;
    if (key === undefined || sender.session) return undefined;
    const { country = '', owner } = sender;
    if (this.#parts.rests.hasAny({ site, sender })) return [this.#steered, `${country} ${key} ${site} ${owner}`];
    if (country) return [this.#steered, `${country} ${key}`];
    return [affinity === 'site' ? this.sites : this.#clients, key];
  }

  /** Exits that only checks speak against, and that have not just failed this site. */
  lastResorts(site: string): ExitPlan[] {
    const { plan, servers, exitProbes } = this.#parts;
    const { name, exits } = plan();
    return exits.filter(
      (exit) =>
        exit.pool === name &&
        exit.state !== 'out' &&
        exit.state !== 'starting' &&
        !servers.of(exit).isHeld &&
        !exitProbes.stateOf(exit).hasJustFailed(site, performance.now()),
    );
  }

  /** The way for a connection's first attempt. */
  first(connection: Connection): Way {
    const { site, asked, sender } = connection;
    if (sender.session) return { exit: this.#seatOf(connection) };
    const kept = this.#kept(connection);
    if (
      this.lessons.wantsTrial(site, asked) &&
      connection.flow.request.network === 'tcp' &&
      !this.isSteered(connection)
    ) {
      const exit = this.elsewhere(connection, (other) => this.lessons.hasRefused(site, other));
      if (exit) return { exit, isTrial: true };
      if (this.usable.length > 1) this.lessons.restAfterRefusals(site);
    }
    return kept && !this.#shuns(connection, kept) ? { exit: kept, isKept: true } : this.#fresh(connection, kept);
  }

  /** The way for a further attempt, while one is worth making. */
  next(connection: Connection): Way | undefined {
    const { exitProbes } = this.#parts;
    const { site, attempts, sender } = connection;
    const { usable, roster } = this;
    const reached = attempts.filter((attempt) => attempt.hasReachedExit && !exitProbes.excuses(attempt));
    const mayBeLost = (tries: number): boolean => !connection.attempt.ended && tries <= OTHERS_TRIED + 1;
    if (sender.session) {
      const exit = this.#seatOf(connection);
      const own = reached.filter((attempt) => attempt.exit?.id === exit?.id);
      // Attempts that waited side by side may have ended for one cause, as when a frozen core is restarted.
      const tries = own.filter(({ isRival }) => !isRival || !connection.attempt.ended).length;
      return exit && (tries < TRIES_AT_HOME || mayBeLost(tries)) ? { exit } : undefined;
    }
    const isUntried = (exit: ExitPlan): boolean => !attempts.some((attempt) => attempt.exit?.id === exit.id);
    if (usable.length === 0 || exitProbes.isSilent) {
      const untried = this.#lastResortsOf(connection).filter(isUntried);
      // If it is only the health URL that fails, one of these can show so before it is replaced.
      const unblamed = untried.filter((exit) => exitProbes.stateOf(exit).hasOnlyWorked);
      const exit = this.#draw(site, unblamed.length > 0 || usable.length > 0 ? unblamed : untried);
      if (exit || usable.length === 0) return exit && { exit };
    }
    const { ids } = this.#lineupOf(connection);
    const tried = reached.flatMap(({ exit }) => (exit && ids.has(exit.id) ? roster.byId.get(exit.id)! : []));
    const kept = this.#kept(connection);
    const home = kept && !this.#shuns(connection, kept) ? kept : tried[0];
    if (!home) {
      const exit = this.#proven(connection);
      return exit
        ? { exit, settles: this.#settles(kept) || this.isSteered(connection) }
        : this.#fresh(connection, kept);
    }
    const away = tried.filter(({ id }) => id !== home.id);
    if (tried.length - away.length < TRIES_AT_HOME) return { exit: home, isKept: home === kept };
    const isSitesFault = away.length >= OTHERS_TRIED || this.lessons.isUnanswered(site, connection.asked);
    if (isSitesFault && this.unanswered.count === 0) return undefined;
    const exit = this.#proven(connection) ?? this.elsewhere(connection, (other) => tried.includes(other));
    if (exit) return { exit };
    if (mayBeLost(tried.length)) return { exit: home, isKept: home === kept };
    // An exit that the site has refused before is better than none.
    const avoided = this.#pick(
      connection,
      (other) => !tried.includes(other) && !this.#parts.rests.has(connection, other),
    );
    return avoided && { exit: avoided };
  }

  /** Has more of a large pool checked, while none of the connection's exits has worked since it opened. Gives whether so. */
  search(connection: Connection): boolean {
    const { plan, exitProbes } = this.#parts;
    const { attempts, openedAt, sender } = connection;
    if (plan().exits.length <= MANY_EXITS || (attempts.length === 1 && !exitProbes.isSilent)) return false;
    // A session that moves stays in its country if it can.
    const home = exitProbes.workedAfter >= openedAt ? sender.session?.lastSeat?.country : undefined;
    const country = sender.country ?? home;
    const { all } = this.roster.within(country, connection.needsUdp);
    if (all.length === 0 || exitProbes.workedAfterIn(country) >= openedAt) return false;
    exitProbes.search(all, country);
    return true;
  }

  /** Whether the connection should keep its remaining attempts for an exit that the search finds. */
  awaitsSearch(connection: Connection): boolean {
    return connection.attempts.length >= BLIND_TRIES && this.search(connection);
  }

  /** Whether a tunnel's next request would go through another exit than its last did. */
  wouldLeave(connection: Connection): boolean {
    const { site, attempt, asked, isTrial, sender } = connection;
    const { exit } = attempt;
    if (!exit) return false;
    if (sender.session) return (this.#seatOf(connection) ?? exit).upstreamId !== exit.upstreamId;
    if (this.isSteered(connection)) return this.#shuns(connection, exit);
    if (!this.lessons.has(site)) return false;
    return isTrial || this.#shuns(connection, exit) || (this.lessons.wantsTrial(site, asked) && this.usable.length > 1);
  }

  /** A usable exit that the site does not avoid. */
  elsewhere(asker: Asker, isLeftOut: (exit: ExitPlan) => boolean = () => false): ExitPlan | undefined {
    return this.#pick(asker, (exit) => !this.avoids(asker, exit) && !isLeftOut(exit));
  }

  /** Others to compare an exit with, of those that the connection may use. The first is the last to have worked. */
  witnesses(asker: Asker, suspect: ExitPlan, count: number): ExitPlan[] {
    const others = this.#lineupOf(asker).all.filter((exit) => exit.id !== suspect.id && !this.avoids(asker, exit));
    if (others.length === 0) return [];
    const latest = this.#parts.exitProbes.lastToWork(others);
    const from = Math.floor(Math.random() * others.length);
    return [latest, ...openAmong(others, from, count - 1, (exit) => exit !== latest)];
  }

  /** Lets those that keep an exit go once they have been idle so long, and gives how many it has left. */
  release(exit: string, idleMs: number): number {
    const { affinity } = this.#parts.plan();
    if (affinity === 'none') return 0;
    return (
      (affinity === 'site' ? this.sites : this.#clients).release(exit, idleMs) + this.#steered.release(exit, idleMs)
    );
  }

  clear(): void {
    for (const placements of [this.sites, this.#clients, this.#steered]) placements.clear();
  }

  sweep(): void {
    for (const placements of [this.sites, this.#clients, this.#steered]) placements.sweep(this.#parts.plan().keepMs);
    this.lessons.sweep();
    if (this.unanswered.count > 0) this.lessons.excuseUnanswered();
  }

  #seatOf(asker: Asker): ExitPlan | undefined {
    const seat = this.seats.exitOf(asker, asker.sender.session!);
    return typeof seat === 'string' ? undefined : seat;
  }

  #lineupOf({ sender, needsUdp }: Asker): Lineup {
    return this.roster.within(sender.country, needsUdp);
  }

  #lastResortsOf({ site, sender: { country }, needsUdp }: Asker): ExitPlan[] {
    return this.lastResorts(site).filter((exit) => (!country || exit.country === country) && (exit.udp || !needsUdp));
  }

  /** HAProxy picks, unless it might pick an exit that the site avoids, or has only dead ones to pick from. */
  #fresh(connection: Connection, kept: ExitPlan | undefined): Way {
    const { site } = connection;
    const { usable, hasWeight, byUpstream } = this.roster;
    if (usable.all.length === 0) return { exit: this.#draw(site, this.#lastResortsOf(connection)) };
    if (this.#parts.plan().turns === 'always' || this.isSteered(connection)) {
      const isAwake = (exit: ExitPlan): boolean => !this.#parts.rests.has(connection, exit);
      const exit = this.elsewhere(connection) ?? this.#pick(connection, isAwake) ?? this.#pick(connection, () => true);
      return { exit, settles: true };
    }
    const settles = this.#settles(kept);
    if (usable.all[0]?.selected) return { exit: usable.all[0], settles: true };
    const isUsable = (upstreamId: string): boolean =>
      byUpstream.get(upstreamId)?.some(({ id }) => usable.ids.has(id)) ?? false;
    const mayPick = hasWeight && !this.lessons.avoidsAny(site, isUsable);
    return { exit: mayPick ? undefined : this.elsewhere(connection), settles };
  }

  /** A client stays on its exit for all its other sites. */
  #settles(kept: ExitPlan | undefined): boolean {
    return !kept || this.#parts.plan().affinity === 'site';
  }

  /** Most of a large pool may have died unnoticed. So a further attempt takes an exit that has just worked, if any has. */
  #proven(connection: Connection): ExitPlan | undefined {
    const { plan, exitProbes } = this.#parts;
    if (plan().exits.length <= MANY_EXITS) return undefined;
    const { site, attempt, attempts, openedAt } = connection;
    const { serving } = this.#lineupOf(connection);
    const workedAfter = (since: number): ExitPlan | undefined => {
      const isOpen = (exit: ExitPlan): boolean =>
        exitProbes.stateOf(exit).workedAfter >= since &&
        !attempts.some((each) => each.exit?.id === exit.id) &&
        !this.avoids(connection, exit);
      const from = plan().affinity === 'none' ? Math.floor(Math.random() * serving.length) : crc32(site);
      return this.#draw(site, openAmong(serving, from, MANY_EXITS, isOpen));
    };
    return workedAfter(attempt.startedAt) ?? workedAfter(openedAt);
  }

  /**
   * The same for a session, once a second exit has failed it. Until then an address of its own counts for more, unless
   * no probe can find the dead.
   */
  #safeBets(
    { attempts = [], openedAt = 0 }: Asker & Partial<Connection>,
    exits: ExitPlan[],
    moreTries = 0,
  ): ExitPlan[] {
    const { plan, exitProbes } = this.#parts;
    const tried = new Set(attempts.flatMap(({ exit }) => exit?.id ?? []));
    const isBlind = exits[0] !== undefined && exitProbes.tellNothingOf(exits[0]);
    if (plan().exits.length <= MANY_EXITS || tried.size < (isBlind ? 1 : 2) + moreTries) return [];
    return exits.filter((exit) => exitProbes.stateOf(exit).workedAfter >= openedAt);
  }

  avoids(asker: Whose, exit: ExitPlan): boolean {
    return this.lessons.avoids(asker.site, exit) || this.#parts.rests.has(asker, exit);
  }

  /** A site that avoids every exit has to take one of them. */
  #shuns(asker: Asker, exit: ExitPlan): boolean {
    return this.avoids(asker, exit) && this.#lineupOf(asker).all.some((other) => !this.avoids(asker, other));
  }

  /** With every exit down, the uplink may be to blame, and a site waits for its own to come back. */
  #kept(connection: Connection): ExitPlan | undefined {
    const { flow, site, sender } = connection;
    const { roster } = this;
    const [placements, key = ''] = this.keeperOf(flow, site) ?? [];
    const placement = placements?.find(key);
    const exit = placement && roster.byId.get(placement.exit);
    if (!exit || (!exit.selected && this.#lineupOf(connection).all[0]?.selected)) return undefined;
    if (sender.country && (exit.country !== sender.country || (connection.needsUdp && !exit.udp))) return undefined;
    if (placement.placedAt > this.#parts.servers.askedAt || roster.isAlive(exit)) return exit;
    return this.usable.length === 0 && this.lastResorts(site).includes(exit) ? exit : undefined;
  }

  /** One that serves, if any of those is open. */
  #pick(asker: Asker, isOpen: (exit: ExitPlan) => boolean): ExitPlan | undefined {
    const { affinity, turns } = this.#parts.plan();
    const { all, serving, ring } = this.#lineupOf(asker);
    const { country } = asker.sender;
    if (turns === 'always' || (turns && (all.length > MANY_EXITS || this.isSteered(asker)))) {
      const turn = this.#turns.get(country) ?? 0;
      const [exit] = openAmong(ring, turn, 1, isOpen, (next) => this.#turns.set(country, next));
      if (exit) return exit;
    }
    const from =
      affinity === 'none' && all.length > MANY_EXITS ? Math.floor(Math.random() * all.length) : crc32(asker.site);
    const open = openAmong(serving, from, MANY_EXITS, isOpen);
    return this.#draw(asker.site, open.length > 0 ? open : openAmong(all, from, MANY_EXITS, isOpen));
  }

  /** By weight. Where addresses are to be kept, all of a site's connections draw the same exit. */
  #draw(site: string, exits: ExitPlan[]): ExitPlan | undefined {
    const isSteady = this.#parts.plan().affinity !== 'none';
    const lots = exits.map((exit) => {
      const chance = isSteady ? scatter(crc32(exit.upstreamId + site)) : Math.random();
      return -Math.log(chance) / Math.max(1, this.#parts.servers.of(exit).weight);
    });
    return exits[lots.indexOf(Math.min(...lots))];
  }
}

/** The first `most` that are open, going round from `from`. */
function openAmong(
  exits: ExitPlan[],
  from: number,
  most: number,
  isOpen: (exit: ExitPlan) => boolean,
  onStop?: (next: number) => void,
): ExitPlan[] {
  const open: ExitPlan[] = [];
  let at = exits.length > most ? from : 0;
  for (const end = at + exits.length; at < end && open.length < most; at++)
    if (isOpen(exits[at % exits.length]!)) open.push(exits[at % exits.length]!);
  if (open.length > 0) onStop?.(at % exits.length);
  return open;
}

/** Into (0, 1]. A CRC alone is linear, and would rank the exits in few ways. */
function scatter(hash: number): number {
  return ((Math.imul(hash, 0x9e3779b1) >>> 0) + 1) / 2 ** 32;
}
