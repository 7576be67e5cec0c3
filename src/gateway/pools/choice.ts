import { crc32 } from 'node:zlib';
import type { ExitPlan, PoolPlan } from '../../config/gateway-plan.ts';
import type { Flow } from '../metering/flows.ts';
import { Lessons } from '../sites/lessons.ts';
import { Placements } from '../sites/placements.ts';
import { UnansweredSites } from '../sites/unanswered.ts';
import type { Connection } from './connection.ts';
import type { ExitProbes } from './exit-probes.ts';
import type { Servers } from './servers.ts';

/** A healthy exit loses a connection now and then, and a site must not change its address for that. */
const TRIES_AT_HOME = 2;
/** Past this many other exits that work, it is the site that does not answer. */
const OTHERS_TRIED = 3;

/** Where an attempt goes. Without an exit, HAProxy picks. */
export interface Way {
  exit?: ExitPlan;
  /** It is the exit that the site or the client keeps. */
  isKept?: boolean;
  /** The site or the client has no exit, and keeps the one that this attempt gets. */
  settles?: boolean;
  isTrial?: boolean;
}

/** Chooses among one pool's exits, by what its sites and clients keep and avoid. */
export class Choice {
  /** In a pool that does not keep sites on their exits, this has the exit that each last used. */
  readonly sites = new Placements();
  readonly lessons = new Lessons();
  readonly unanswered = new UnansweredSites();
  readonly #clients = new Placements();
  readonly #plan: () => PoolPlan;
  readonly #servers: Servers;
  readonly #exitProbes: ExitProbes;

  constructor(plan: () => PoolPlan, servers: Servers, exitProbes: ExitProbes) {
    this.#plan = plan;
    this.#servers = servers;
    this.#exitProbes = exitProbes;
  }

  /** What keeps one exit, and where that is noted. */
  keeperOf({ request }: Flow, site: string): [Placements, string] | undefined {
    const { affinity } = this.#plan();
    const client = request.user ?? request.client;
    if (affinity === 'site') return [this.sites, site];
    return affinity === 'client' && client !== undefined ? [this.#clients, client] : undefined;
  }

  isUsable(exit: ExitPlan): boolean {
    return (exit.state === 'serving' || exit.state === 'reserve') && this.#servers.takes(exit);
  }

  /** The usable exits that HAProxy would choose among: the pool's own, or else those of the first that stands in. A selected one is alone. */
  get usable(): ExitPlan[] {
    const all = this.#plan().exits.filter((exit) => this.isUsable(exit));
    const first = all.filter(({ pool }) => pool === all[0]?.pool);
    const selected = first.find(({ selected }) => selected);
    return selected ? [selected] : first;
  }

  /** Exits that only checks speak against, and that have not just failed this site. */
  lastResorts(site: string): ExitPlan[] {
    const { name, exits } = this.#plan();
    return exits.filter(
      (exit) =>
        exit.pool === name &&
        exit.state !== 'out' &&
        exit.state !== 'starting' &&
        !this.#servers.of(exit).isHeld &&
        !this.#exitProbes.stateOf(exit).hasJustFailed(site, performance.now()),
    );
  }

  /** The way for a connection's first attempt. */
  first(connection: Connection): Way {
    const { site, asked } = connection;
    const kept = this.#kept(connection);
    if (this.lessons.wantsTrial(site, asked) && connection.flow.request.network === 'tcp') {
      const exit = this.elsewhere(site, (other) => this.lessons.hasRefused(site, other));
      if (exit) return { exit, isTrial: true };
      if (this.usable.length > 1) this.lessons.restAfterRefusals(site);
    }
    return kept && !this.#shuns(site, kept) ? { exit: kept, isKept: true } : this.#fresh(connection, kept);
  }

  /** The way for a further attempt, while one is worth making. */
  next(connection: Connection): Way | undefined {
    const { site, attempts } = connection;
    const { usable } = this;
    const isUntried = (exit: ExitPlan): boolean => !attempts.some((attempt) => attempt.exit?.id === exit.id);
    if (usable.length === 0 || this.#exitProbes.isSilent) {
      const untried = this.lastResorts(site).filter(isUntried);
      // If it is only the health URL that fails, one of these can show so before it is replaced.
      const unblamed = untried.filter((exit) => this.#exitProbes.stateOf(exit).hasOnlyWorked);
      const exit = this.#draw(site, unblamed.length > 0 || usable.length > 0 ? unblamed : untried);
      if (exit || usable.length === 0) return exit && { exit };
    }
    const tried = attempts
      .filter((attempt) => attempt.hasReachedExit && !this.#exitProbes.excuses(attempt))
      .flatMap(({ exit }) => usable.find(({ id }) => id === exit?.id) ?? []);
    const kept = this.#kept(connection);
    const home = kept && !this.#shuns(site, kept) ? kept : tried[0];
    if (!home) return this.#fresh(connection, kept);
    const away = tried.filter(({ id }) => id !== home.id);
    if (tried.length - away.length < TRIES_AT_HOME) return { exit: home, isKept: home === kept };
    const isSitesFault = away.length >= OTHERS_TRIED || this.lessons.restsUntil(site, connection.asked) !== undefined;
    if (isSitesFault && this.unanswered.count === 0) return undefined;
    const exit = this.elsewhere(site, (other) => tried.includes(other));
    if (exit) return { exit };
    const mayBeLost = !connection.attempt.ended && tried.length <= OTHERS_TRIED + 1;
    return mayBeLost ? { exit: home, isKept: home === kept } : undefined;
  }

  /** Whether a tunnel's next request would go through another exit than its last did. */
  wouldLeave({ site, attempt: { exit }, asked, isTrial }: Connection): boolean {
    if (!exit || !this.lessons.has(site)) return false;
    return isTrial || this.#shuns(site, exit) || (this.lessons.wantsTrial(site, asked) && this.usable.length > 1);
  }

  /** A usable exit that the site does not avoid. */
  elsewhere(site: string, isLeftOut: (exit: ExitPlan) => boolean = () => false): ExitPlan | undefined {
    const open = this.usable.filter((exit) => !this.lessons.avoids(site, exit) && !isLeftOut(exit));
    const serving = open.filter(({ state }) => state === 'serving');
    return this.#draw(site, serving.length > 0 ? serving : open);
  }

  /** Lets those that keep an exit go once they have been idle so long, and gives how many it has left. */
  release(exit: string, idleMs: number): number {
    const { affinity } = this.#plan();
    return affinity === 'none' ? 0 : (affinity === 'site' ? this.sites : this.#clients).release(exit, idleMs);
  }

  clear(): void {
    for (const placements of [this.sites, this.#clients]) placements.clear();
  }

  sweep(): void {
    for (const placements of [this.sites, this.#clients]) placements.sweep(this.#plan().keepMs);
    this.lessons.sweep();
    if (this.unanswered.count > 0) this.lessons.excuseUnanswered();
  }

  /** HAProxy picks, unless it might pick an exit that the site avoids, or has only dead ones to pick from. */
  #fresh({ site }: Connection, kept: ExitPlan | undefined): Way {
    const { usable } = this;
    if (usable.length === 0) return { exit: this.#draw(site, this.lastResorts(site)) };
    // A client stays on its exit for all its other sites.
    const settles = !kept || this.#plan().affinity === 'site';
    if (usable[0]?.selected) return { exit: usable[0], settles: true };
    const mayPick =
      usable.some((exit) => this.#servers.of(exit).weight > 0) &&
      !usable.some((exit) => this.lessons.avoids(site, exit));
    return { exit: mayPick ? undefined : this.elsewhere(site), settles };
  }

  /** A site that avoids every exit has to take one of them. */
  #shuns(site: string, exit: ExitPlan): boolean {
    return this.lessons.avoids(site, exit) && this.elsewhere(site) !== undefined;
  }

  /** With every exit down, the uplink may be to blame, and a site waits for its own to come back. */
  #kept({ flow, site }: Connection): ExitPlan | undefined {
    const [placements, key = ''] = this.keeperOf(flow, site) ?? [];
    const placement = placements?.find(key);
    const exit = placement && this.#plan().exits.find(({ id }) => id === placement.exit);
    if (this.#yieldsToSelected(exit)) return undefined;
    if (!exit || placement.placedAt > this.#servers.askedAt || this.isUsable(exit)) return exit;
    return this.usable.length === 0 && this.lastResorts(site).includes(exit) ? exit : undefined;
  }

  #yieldsToSelected(exit: ExitPlan | undefined): boolean {
    if (!exit || exit.selected || !this.#plan().exits.some(({ selected }) => selected)) return false;
    return this.usable[0]?.selected ?? false;
  }

  /** By weight. Where addresses are to be kept, all of a site's connections draw the same exit. */
  #draw(site: string, exits: ExitPlan[]): ExitPlan | undefined {
    const isSteady = this.#plan().affinity !== 'none';
    const lots = exits.map((exit) => {
      const chance = isSteady ? scatter(crc32(exit.upstreamId + site)) : Math.random();
      return -Math.log(chance) / Math.max(1, this.#servers.of(exit).weight);
    });
    return exits[lots.indexOf(Math.min(...lots))];
  }
}

/** Into (0, 1]. A CRC alone is linear, and would rank the exits in few ways. */
function scatter(hash: number): number {
  return ((Math.imul(hash, 0x9e3779b1) >>> 0) + 1) / 2 ** 32;
}
