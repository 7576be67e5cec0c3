import type { ExitPlan } from '../../config/gateway-plan.ts';
import type { Rests } from '../feedback/rests.ts';
import type { Visits } from '../feedback/visits.ts';
import type { Seat } from '../messages.ts';
import { addressOf, type Roster } from '../pools/roster.ts';
import type { Asker, Session } from '../sender.ts';
import type { Absences } from './absences.ts';
import type { Sessions } from './sessions.ts';
import { byHash, hashOf, shunnedAfter } from './shared-seats.ts';

/** A user with twice as many sessions as addresses gets the best of this many, which spares a look at them all. */
const GLANCE = 16;
/** Addresses are scarce once a site has refused a few, and those that it is likely to take leave no room to spare. */
const SCARCE = { refused: 3, room: 1.25, sessionsEach: 3 };
/** What counts against an exit for a new session. Each outweighs all that follow. */
const COST = { lastChoice: 2 ** 41, avoided: 2 ** 40, ownSession: 2 ** 20, anySession: 2, standby: 1 };

export interface SeatsParts {
  sessions: Sessions;
  rests: Rests;
  visits: Visits;
  absences: Absences;
  roster(): Roster;
  /** Whether the site avoids the exit for everybody. */
  avoids(site: string, exit: ExitPlan): boolean;
  lastResorts(asker: Asker): ExitPlan[];
  /** Those that have just worked, where many exits seem to have died. `moreTries` must have failed beyond the usual. */
  safeBets(asker: Asker, exits: ExitPlan[], moreTries?: number): ExitPlan[];
}

/** Why a session has no exit now: its own is on its way back, or carries no UDP, or the pool has none for it. */
export type NoSeat = 'awaited' | 'no udp' | 'none';

/** The pool's first seat serves logins with no country, so it may have moved into one that has a seat already. */
export function seatOf({ seats }: Session, pool: string, country?: string): Seat | undefined {
  return country
    ? seats.findLast((each) => each.pool === pool && each.country === country)
    : seats.find((each) => each.pool === pool);
}

/** Gives sessions their exits in one pool. */
export class Seats {
  readonly #parts: SeatsParts;
  #turn = 0;

  constructor(parts: SeatsParts) {
    this.#parts = parts;
  }

  /** The exit that the session keeps. One that has none, or has lost it, takes another. */
  exitOf(asker: Asker, session: Session): ExitPlan | NoSeat {
    const { sessions, absences } = this.#parts;
    const roster = this.#parts.roster();
    const { country } = asker.sender;
    const { name: pool, sharesSessions } = roster.plan;
    const seat = seatOf(session, pool, country);
    const isPoolDown = roster.usable.all.length === 0;
    const { proposal } = session;
    if (proposal && !sessions.awaitsAnswer(session)) {
      session.proposal = undefined;
      // The others may not have heard of it, so it gives way to the choice that they would make.
      if (seat && seat === proposal.seat && !seat.isLeft) return this.#share(asker, session, seat, proposal.former);
    }
    if (seat && !seat.isLeft) {
      const own = isPoolDown
        ? this.#parts.lastResorts(asker).find(({ upstreamId }) => upstreamId === seat.upstreamId)
        : this.#aliveAt(seat, roster);
      const isThere = own?.country === country || (seat.isShared && own?.country === undefined);
      if (own && (!country || isThere)) return this.#keep(asker, session, seat, own);
      // With every exit down, the uplink may be to blame.
      if (isPoolDown) return 'none';
      if (!own && absences.mayEnd(seat.upstreamId, asker, roster)) return 'awaited';
      // A replica that is slow to start must not move what the others carry.
      if (!own && seat.isShared && roster.byUpstream.get(seat.upstreamId)?.some(({ state }) => state === 'starting'))
        return 'awaited';
    }
    if (sharesSessions) return this.#share(asker, session, seat, seat);
    const exit = isPoolDown
      ? this.#cheapest(asker, this.#parts.lastResorts(asker))
      : this.#choose(asker, session, seat);
    if (!exit) return 'none';
    const { upstreamId, egress } = exit;
    session.lastSeat = { pool, upstreamId, egress, country: exit.country };
    sessions.seat(session, session.lastSeat, seat);
    return exit;
  }

  /** Takes a seat that all replicas will follow, in place of `seat`. `former` is the one that the session has lost. */
  #share(asker: Asker, session: Session, seat?: Seat, former?: Seat): ExitPlan | NoSeat {
    const { sessions, rests } = this.#parts;
    const roster = this.#parts.roster();
    const { name: pool } = roster.plan;
    const shunned = shunnedAfter(former);
    const isShunned = ({ upstreamId }: ExitPlan): boolean => shunned?.upstreams.includes(upstreamId) ?? false;
    // Replicas that each seat a session at the same moment should not all begin with the same exit.
    this.#turn = hashOf(session);
    let exit = sessions.isInTouch && roster.usable.all.length > 0 ? this.#choose(asker, session, former) : undefined;
    if (!exit || exit.pool !== pool || isShunned(exit)) {
      const isUnwanted = (each: ExitPlan): boolean => isShunned(each) || (!!former?.isLeft && rests.has(asker, each));
      exit =
        byHash(roster, asker, session, former, isUnwanted) ?? this.#cheapest(asker, this.#parts.lastResorts(asker));
    }
    if (!exit) return 'none';
    const outcome = exit.state === 'starting' ? 'awaited' : exit;
    // Another replica cannot take this one, and would move the session back. So it stands in here alone.
    if (exit.pool !== pool || (isShunned(exit) && !former?.isLeft)) return outcome;
    const { upstreamId, egress, country } = exit;
    session.lastSeat = { pool, upstreamId, egress, country, isShared: true, shunned };
    sessions.propose(session, session.lastSeat, seat, former);
    return outcome;
  }

  /** What is measured of an upstream may come after its sessions. */
  #keep(asker: Asker, session: Session, seat: Seat, exit: ExitPlan): ExitPlan | NoSeat {
    const { upstreamId, egress = seat.egress, country = seat.isShared ? seat.country : undefined } = exit;
    session.lastSeat = seat;
    if (upstreamId !== seat.upstreamId || egress !== seat.egress || country !== seat.country)
      this.#parts.sessions.seat(session, (session.lastSeat = { ...seat, upstreamId, egress, country }), seat);
    return asker.needsUdp && !exit.udp ? 'no udp' : exit;
  }

  #aliveAt({ upstreamId, egress = '' }: Seat, roster: Roster): ExitPlan | undefined {
    const isAlive = (exit: ExitPlan): boolean => roster.isAlive(exit);
    const own = roster.byUpstream.get(upstreamId);
    // An exit that drains may have a successor on the same upstream.
    const best = own?.find((exit) => isAlive(exit) && !exit.isLastChoice) ?? own?.find(isAlive);
    return best ?? roster.byEgress.get(egress)?.find(isAlive);
  }

  /** It leaves the country that it was in only if that has nothing for it or keeps failing it, and was not asked for. */
  #choose(asker: Asker, session: Session, former?: Seat): ExitPlan | undefined {
    const roster = this.#parts.roster();
    const { country } = asker.sender;
    const isOpen = (exit: ExitPlan): boolean =>
      !this.#parts.rests.has(asker, exit) && !(former && addressOf(former) === addressOf(exit));
    const lineups = [...new Set([country ?? former?.country, country])].map((each) =>
      roster.within(each, asker.needsUdp),
    );
    // Rules may send its sites to several pools, and one address is best for all.
    for (const other of former ? [] : session.seats) {
      const exit = !other.isLeft && this.#aliveAt(other, roster);
      if (exit && lineups[0]!.ids.has(exit.id) && isOpen(exit)) return exit;
    }
    const elsewhere = this.#parts.safeBets(asker, lineups.at(-1)!.all, 1);
    for (const { all } of lineups) {
      const proven = former?.isLeft ? this.#provenWhereScarce(asker, all) : this.#parts.safeBets(asker, all);
      const exit =
        this.#cheapest(asker, proven, isOpen) ??
        this.#cheapest(asker, elsewhere, isOpen) ??
        this.#cheapest(asker, all, isOpen);
      if (exit) return exit;
    }
    return lineups.flatMap(({ all }) => this.#cheapest(asker, all) ?? [])[0];
  }

  /** Where the site's refusals leave too few addresses to go round, it is better to share one that it takes than to try more. */
  #provenWhereScarce(asker: Asker, exits: ExitPlan[]): ExitPlan[] {
    const { sessions, rests, visits } = this.#parts;
    const { site, sender } = asker;
    const open = exits.filter((exit) => !rests.has(asker, exit));
    const refused = exits.length - open.length;
    if (refused < SCARCE.refused) return [];
    const taken = new Set<string>();
    for (const { owner, id } of sessions.ofUser(sender.user).values()) {
      const visit = owner === sender.owner ? visits.latest(owner, id, site) : undefined;
      if (visit && !visit.isRefused) taken.add(visit.exit.upstreamId);
    }
    const proven = open.filter(({ upstreamId }) => taken.has(upstreamId));
    const seated = exits.reduce((sum, { upstreamId }) => sum + sessions.loadOf(upstreamId, sender.user), 0);
    if ((exits.length * proven.length) / (proven.length + refused) >= SCARCE.room * seated) return [];
    return proven.filter((exit) => this.#loadOf(exit, sender.user) < SCARCE.sessionsEach);
  }

  #cheapest(asker: Asker, exits: ExitPlan[], isOpen: (exit: ExitPlan) => boolean = () => true): ExitPlan | undefined {
    const isCrowded = this.#parts.sessions.ofUser(asker.sender.user).size > 2 * exits.length;
    let best: { exit: ExitPlan; cost: number; step: number } | undefined;
    for (let step = 0, seen = 0; step < exits.length && best?.cost !== 0 && !(isCrowded && seen >= GLANCE); step++) {
      const exit = exits[(this.#turn + step) % exits.length]!;
      if (!isOpen(exit)) continue;
      const cost = this.#costOf(asker, exit);
      if (cost < COST.avoided) seen++;
      if (cost < (best?.cost ?? Infinity)) best = { exit, cost, step };
    }
    if (best) this.#turn += best.step + 1;
    return best?.exit;
  }

  #costOf({ site, sender }: Asker, exit: ExitPlan): number {
    return (
      (exit.isLastChoice ? COST.lastChoice : 0) +
      (this.#parts.avoids(site, exit) ? COST.avoided : 0) +
      this.#loadOf(exit, sender.user) * COST.ownSession +
      this.#loadOf(exit) * COST.anySession +
      (exit.state === 'serving' ? 0 : COST.standby)
    );
  }

  /** The sessions on the exit's address. */
  #loadOf(exit: ExitPlan, user?: string): number {
    const twins = this.#parts.roster().byEgress.get(addressOf(exit)) ?? [exit];
    return twins.reduce((sum, { upstreamId }) => sum + this.#parts.sessions.loadOf(upstreamId, user), 0);
  }
}
