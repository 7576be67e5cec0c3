import { createHmac, randomBytes } from 'node:crypto';
import type { ExitPlan, PoolPlan } from '../../config/gateway-plan.ts';
import { SECOND } from '../../lib/units.ts';
import type { Rates } from '../feedback/rates.ts';
import { readRetryAfter } from '../feedback/retry-after.ts';
import { REFUSALS, type Visits } from '../feedback/visits.ts';
import type { Reply } from '../sites/exchanges.ts';
import type { Attempt } from './attempt.ts';
import type { Choice } from './choice.ts';
import type { Connection } from './connection.ts';
import type { ExitProbes } from './exit-probes.ts';
import type { Outcomes } from './outcomes.ts';

/** An attempt that was overtaken is waited for this much longer, to tell a slow answer from none. */
const LINGER = { ms: 5 * SECOND, most: 256 };
/** An app that gives up sooner than this has not waited for an answer. */
const WAITED_MS = 3 * SECOND;
const MAX_SLOWER_SITES = 8;
/** Reports tell sites apart, and must not let a reader guess which they are. */
const SITE_KEY = randomBytes(16);

export interface BlameParts {
  plan(): PoolPlan;
  choice: Choice;
  exitProbes: ExitProbes;
  outcomes: Outcomes;
  rates: Rates;
  visits: Visits;
}

/**
 * Learns from how one pool's connections end, by comparison. An attempt counts against an exit, or against that exit for
 * that site, only where another was answered. What no exit gets answered is the site's fault while those exits work.
 */
export class Blame {
  readonly #parts: BlameParts;
  /** A request is counted once. Each has a list of attempts of its own. */
  readonly #failed = new WeakSet<Attempt[]>();
  #lingering = 0;

  constructor(parts: BlameParts) {
    this.#parts = parts;
  }

  answered(connection: Connection): void {
    const { choice, outcomes } = this.#parts;
    const { attempt, attempts, site } = connection;
    const { exit } = attempt;
    outcomes.ofPool(this.#parts.plan().name).answered++;
    if (this.#failed.has(attempts)) this.#parts.rates.takeBackUnanswered(this.#parts.plan().name, site);
    if (!exit) return;
    const overtaken = attempts.slice(0, attempts.indexOf(attempt));
    if (connection.flow.request.network === 'tcp') {
      for (const loser of overtaken)
        if (loser.exit && loser.hasReachedExit) this.#compare(connection, loser, loser.exit, exit);
      if (!connection.exchanges) this.#accepted(connection, exit);
      if (!connection.exchanges) this.#noteVisit(connection, exit, attempt.startedAt);
      const { affinity } = this.#parts.plan();
      // A site that was let go while this connection waited must not be put back.
      const isHomeless = !choice.sites.peek(site) && choice.roster.byId.get(exit.id)?.state !== 'reserve';
      if (overtaken.length > 0 || isHomeless || affinity !== 'site') this.#settle(connection, exit);
    }
    this.noteAnswer(connection, attempt, exit);
  }

  replied(connection: Connection, { status, path, retryAfter }: Reply): void {
    const { choice } = this.#parts;
    const { site, attempt, isTrial, asked } = connection;
    const { exit } = attempt;
    if (!exit) return;
    const waitMs = retryAfter === undefined ? undefined : readRetryAfter(retryAfter);
    this.#noteVisit(connection, exit, connection.askedAt, status, waitMs);
    // What a session or a country meets is no lesson for others, and one who gives feedback needs no trials.
    if (choice.isSteered(connection)) return;
    // An error of the site's is no refusal, but it does not show another exit to be better either.
    if (REFUSALS.includes(status) || (isTrial && status >= 500)) {
      const retryAt = waitMs === undefined ? undefined : Date.now() + waitMs;
      choice.lessons.noteRefusal(
        site,
        exit,
        `the site answered ${status}`,
        { ...asked, path },
        retryAt,
        connection.sender.owner,
      );
    } else if (status < 500) this.#accepted(connection, exit);
  }

  /** The connection has ended with no answer, or its app has left. */
  failed(connection: Connection): void {
    const { choice, exitProbes, outcomes } = this.#parts;
    const { site, asked, sentAt } = connection;
    const attempts = connection.attempts.filter(({ hasReachedExit }) => hasReachedExit);
    const hasWaited = sentAt !== undefined && performance.now() - sentAt >= WAITED_MS;
    if (connection.flow.request.network === 'udp' || !(hasWaited || connection.attempt.ended)) return;
    if (connection.isSending || this.#failed.has(connection.attempts)) return;
    this.#failed.add(connection.attempts);
    this.#parts.rates.noteUnanswered(this.#parts.plan().name, site);
    choice.sites.peek(site)?.times.noteFailure();
    const counts = outcomes.ofPool(this.#parts.plan().name);
    const working = new Map<string, ExitPlan>();
    for (const attempt of attempts) {
      const { exit, startedAt } = attempt;
      if (!exit) continue;
      this.#noteFailure(connection, exit);
      exitProbes.stateOf(exit).noteFailure(site, performance.now());
      if (!this.#works(exit)) this.#count(attempt, exit);
      else if (exitProbes.stateOf(exit).workedAfter > startedAt) working.set(exit.id, exit);
    }
    const isPoolsFault = choice.unanswered.count > 0 || connection.attempt.ended === 'refused';
    if (isPoolsFault || !attempts.some(({ exit }) => exit && this.#works(exit))) return void counts.failed++;
    if (working.size === 0) return;
    counts.siteFailed++;
    if (working.size > 1) return choice.lessons.restUnanswered(site, asked);
    // What cannot be sent again is compared with the requests that come after it.
    if (connection.replay !== 'safe' || attempts.length === 1)
      for (const exit of working.values()) choice.lessons.noteRefusal(site, exit, 'the site gave no answer', asked);
  }

  noteAnswer(connection: Connection, attempt: Attempt, exit: ExitPlan): void {
    const { choice, exitProbes, outcomes } = this.#parts;
    const { site } = connection;
    const [ms, placement] = [connection.waitOf(attempt), choice.sites.peek(site)];
    choice.sites.noteAnswer(site, attempt.startedAt);
    choice.unanswered.noteAnswer();
    const pace = placement?.exit === exit.id ? placement.times.note(ms, attempt.startedAt) : undefined;
    const { slowerSites } = exitProbes.stateOf(exit);
    if (pace === 'usual') slowerSites.clear();
    else if (pace === 'slower' && slowerSites.size < MAX_SLOWER_SITES) slowerSites.add(site);
    const isNews = !this.#works(exit);
    exitProbes.noteAnswer(exit, attempt.startedAt);
    outcomes.noteAnswer(exit, ms, attempt.startedAt, slowerSites.size);
    if (isNews) outcomes.flush();
  }

  #works(exit: ExitPlan): boolean {
    const { choice, exitProbes } = this.#parts;
    return !exitProbes.isSilent && choice.roster.isInUse(exit);
  }

  #compare(connection: Connection, loser: Attempt, exit: ExitPlan, winner: ExitPlan): void {
    const { choice, exitProbes } = this.#parts;
    const { site } = connection;
    // We gave it up ourselves, so nobody knows whether it was lost.
    if (loser.ended === 'dropped' && this.#works(exit)) return;
    if (!this.#works(exit) || exitProbes.excuses(loser)) {
      this.#noteFailure(connection, exit);
      return this.#count(loser, exit);
    }
    const placement = choice.sites.peek(site);
    const isHome = placement?.exit === exit.id;
    const isRandom = exit.id === winner.id || (isHome && placement.times.answeredAfter > loser.startedAt);
    const reason = loser.ended === 'closed' ? 'connections were closed unanswered' : 'connections got no answer';
    const avoidance = isRandom ? undefined : choice.lessons.avoid(site, exit, reason);
    if (!isRandom) exitProbes.stateOf(exit).noteLoss(site);
    // Its sites have left, so no later connection may come to raise the question.
    if (!isRandom && exitProbes.stateOf(exit).hasLostSites) exitProbes.suspect(exit, 0);
    const noteLoss = (): void => {
      this.#noteFailure(connection, exit);
      this.#count(loser, exit);
      this.#parts.outcomes
        .ofExit(exit)
        .losses.push({ site: createHmac('sha256', SITE_KEY).update(site).digest().readUInt32BE(), isRandom });
    };
    if (loser.ended || this.#lingering >= LINGER.most) return noteLoss();
    this.#lingering++;
    void loser.linger(LINGER.ms).then((isAnswered) => {
      this.#lingering--;
      if (!isAnswered) return noteLoss();
      if (avoidance) choice.lessons.takeBack(avoidance);
      // It may have been moved on since, for a reason of its own.
      if (avoidance && isHome && choice.sites.peek(site)?.exit === winner.id) choice.sites.place(site, exit.id);
      this.noteAnswer(connection, loser, exit);
    });
  }

  #noteFailure({ site }: Connection, exit: ExitPlan): void {
    this.#parts.rates.note(this.#parts.plan().name, exit, site, 'failed');
  }

  /** For success rates, and for feedback that may follow. */
  #noteVisit(connection: Connection, exit: ExitPlan, startedAt: number, status = 0, retryAfterMs?: number): void {
    const { rates, visits } = this.#parts;
    const { name: pool } = this.#parts.plan();
    const visit = visits.of(connection, pool, exit);
    visit.noteAnswer(pool, exit, startedAt, REFUSALS.includes(status));
    rates.note(pool, exit, connection.site, visit.isRefused ? 'refused' : 'answered');
    if (status >= 400) visit.noteRefusal({ pool, exit, status, at: performance.now(), retryAfterMs });
  }

  #count({ ended }: Attempt, exit: ExitPlan): void {
    this.#parts.outcomes.ofExit(exit)[ended === 'closed' ? 'reset' : 'silent']++;
  }

  #accepted(connection: Connection, exit: ExitPlan): void {
    const { site, isTrial } = connection;
    if (this.#parts.choice.lessons.noteAcceptance(site, exit, isTrial)) this.#settle(connection, exit);
    connection.isTrial = false;
  }

  /** A site that keeps its exit moves only off one that it cannot use. */
  #settle(connection: Connection, exit: ExitPlan): void {
    const { choice } = this.#parts;
    const { site } = connection;
    const keepsExit = this.#parts.plan().affinity === 'site';
    if (keepsExit && choice.isSteered(connection)) return;
    const homeId = choice.sites.find(site)?.exit;
    const home = keepsExit && homeId !== undefined ? choice.roster.byId.get(homeId) : undefined;
    if (!home || !choice.roster.isAlive(home) || choice.lessons.avoids(site, home)) choice.sites.place(site, exit.id);
  }
}
