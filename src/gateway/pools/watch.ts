import { MANY_EXITS, type ExitPlan, type PoolPlan } from '../../config/gateway-plan.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Report } from '../messages.ts';
import { isBound, type Asker } from '../sender.ts';
import type { Reply } from '../sites/exchanges.ts';
import type { Attempt } from './attempt.ts';
import type { Blame } from './blame.ts';
import type { Choice } from './choice.ts';
import { Congestion } from './congestion.ts';
import { LIMITS, type Connection, type ConnectionEvents } from './connection.ts';
import type { ExitProbes } from './exit-probes.ts';
import type { Servers } from './servers.ts';
import type { SiteProbes } from './site-probes.ts';
import type { Stalls } from './stalls.ts';
import { LEAST_SILENCE_MS } from './timeouts.ts';

export interface WatchParts {
  pool: {
    plan: PoolPlan;
    trouble?: string;
    isPlacing(connection: Connection): boolean;
    hindranceOf(asker: Asker): { mayPass: boolean } | undefined;
    hasHeldEnough(since: number): boolean;
  };
  choice: Choice;
  blame: Blame;
  exitProbes: ExitProbes;
  siteProbes: SiteProbes;
  servers: Servers;
  stalls: Stalls;
  report(this: void, report: Report): void;
}

const SWEEP_MS = 50;
/** How often HAProxy is asked for its own verdicts while connections are overdue. */
const VERDICTS_EVERY_MS = 250;
/** The pause between checks of one exit: longer when the destination has been slow before through no fault of an exit. */
const REST_MS = { usual: 300, knownSlow: 5 * SECOND };
const KNOWN_SLOW = { ms: MINUTE, most: 2000 };
/** While HAProxy restarts or has no exit, dials are spaced by this times their number. */
const REDIAL_PAUSE_MS = 150;
/** The least wait before the first rival and before each later one. Few connections race, to spare a busy link. */
const HEDGE = { firstMs: 900, laterMs: 600, longestMs: 8 * SECOND, most: 64 };
/** When a rival elsewhere is slow too, the site's own exit gets this many times as long again. */
const SLOW_SITE = { times: 8, longestMs: 8 * SECOND };

/** An unanswered connection. */
interface Case {
  attempt: Attempt;
  /** The exit has to prove that it works after this moment. It moves on while the silence lasts. */
  askedAt?: number;
  endedAt?: number;
  /** Its exit was found dead. That it comes back does not bring the answer. */
  isLost?: boolean;
  /** The site has turned out slow everywhere, so until then only its own exit may answer. */
  patientUntil?: number;
}

/** Watches one pool's unanswered connections, has their exits looked into, and redials what may be redialled. */
export class Watch implements ConnectionEvents {
  readonly #parts: WatchParts;
  readonly #cases = new Map<Connection, Case>();
  readonly #hedged = new Set<Connection>();
  readonly #knownSlow = new Map<string, number>();
  readonly #congestion = new Congestion();
  #timer?: NodeJS.Timeout;
  #sweeping = false;

  constructor(parts: WatchParts) {
    this.#parts = parts;
  }

  /** Those that have sent something, and whose app has not left. */
  get waitingCount(): number {
    return [...this.#cases.keys()].filter(({ sentAt, flow }) => sentAt !== undefined && !flow.client.readableEnded)
      .length;
  }

  waiting(connection: Connection): void {
    const { attempt } = connection;
    const before = this.#cases.get(connection);
    const [patientUntil, isLost] = [before?.patientUntil, before?.attempt === attempt && before.isLost];
    this.#cases.set(connection, { attempt, patientUntil, isLost, endedAt: attempt.ended && performance.now() });
    this.#timer ??= setInterval(this.sweep, SWEEP_MS);
    if (attempt.ended) this.sweep();
  }

  admits(connection: Connection, rival: Attempt): boolean {
    if (!rival.exit || !this.#mayKeepAddress(connection, rival, rival.exit)) return true;
    this.#parts.blame.noteAnswer(connection, rival, rival.exit);
    return false;
  }

  answered(connection: Connection): void {
    const { blame, siteProbes, stalls, pool, report } = this.#parts;
    this.#forget(connection);
    this.#congestion.noteAnswer(connection.site, connection.waitOf(connection.attempt), performance.now());
    blame.answered(connection);
    siteProbes.noteAnswer(connection);
    stalls.follow(connection);
    if (connection.attempt !== connection.attempts[0]) report({ type: 'saved', pool: pool.plan.name });
  }

  replied(connection: Connection, reply: Reply): void {
    this.#parts.blame.replied(connection, reply);
  }

  left(connection: Connection): void {
    this.#parts.blame.failed(connection);
  }

  closed(connection: Connection): void {
    this.#forget(connection);
    this.#parts.stalls.forget(connection);
    if (!connection.isAnswered) this.#parts.blame.failed(connection);
  }

  readonly sweep = (): void => {
    if (this.#cases.size === 0) {
      clearInterval(this.#timer);
      this.#timer = undefined;
    } else if (!this.#sweeping) {
      this.#sweeping = true;
      void this.#sweep().finally(() => (this.#sweeping = false));
    }
  };

  async #sweep(): Promise<void> {
    const { exitProbes, servers } = this.#parts;
    const { exits } = this.#parts.pool.plan;
    const began = performance.now();
    const soonest =
      exits.length > MANY_EXITS
        ? LEAST_SILENCE_MS
        : Math.min(SECOND, ...exits.map((exit) => exitProbes.limitsOf(exit).silenceMs));
    const overdue = [...this.#cases].filter(([, { attempt }]) => attempt.ended || began - attempt.startedAt >= soonest);
    if (overdue.length === 0) return;
    if (began - servers.askedAt >= VERDICTS_EVERY_MS) await servers.refresh();
    for (const [connection, each] of overdue)
      if (this.#cases.get(connection) === each) this.#decide(connection, each, performance.now());
  }

  #decide(connection: Connection, each: Case, now: number): void {
    const { pool, exitProbes } = this.#parts;
    const { attempt, endedAt = now } = each;
    const { exit } = attempt;
    const { replay, openedAt } = connection;
    const isPoolDown = exitProbes.isSilent || pool.trouble !== undefined;
    const isOverdue = now - openedAt > LIMITS.totalMs;
    // Any other request may have reached its site, and be answered once the uplink is back.
    if (isOverdue && isPoolDown && (replay === 'safe' || replay === 'idempotent')) connection.fail();
    if (isOverdue || (attempt.ended && isPoolDown && pool.hasHeldEnough(openedAt))) return this.#giveUp(connection);
    if (!exit || attempt.ended === 'refused') {
      // HAProxy's word on the exit may have been lost, which leaves no exit to check.
      if (!attempt.ended) return this.#hedge(connection, each, 2 * SECOND, now);
      if (now - endedAt < REDIAL_PAUSE_MS * connection.attempts.length ** 2) return;
      // HAProxy would have sent any other connection on to another exit.
      const isUnsent = attempt.ended === 'refused' || (attempt.hasReachedNone && isBound(connection.sender));
      return isUnsent || replay === 'safe' ? this.#redial(connection) : this.#giveUp(connection);
    }
    each.isLost ||= this.#isDead(exit, attempt);
    // HAProxy may yet say that it reached no exit, and then nothing was sent.
    const mayBeUnsent = replay === 'never' && isBound(connection.sender) && !attempt.hasReachedExit;
    if (mayBeUnsent && (attempt.ended ? now - endedAt < REDIAL_PAUSE_MS : each.isLost)) return;
    if (each.isLost) {
      if (replay === 'datagrams') connection.fail();
      return replay === 'safe' || replay === 'idempotent' ? this.#redial(connection) : this.#giveUp(connection);
    }
    this.#lookInto(connection, each, exit, now);
  }

  /** For an exit that is not known to be dead. */
  #lookInto(connection: Connection, each: Case, exit: ExitPlan, now: number): void {
    const { exitProbes, siteProbes, choice } = this.#parts;
    const { attempt } = each;
    const { replay, flow, site } = connection;
    const evidence = exitProbes.stateOf(exit);
    const { workedAfter } = evidence;
    const { silenceMs } = exitProbes.limitsOf(exit);
    if (connection.isSending && !attempt.ended) return void (each.askedAt = now + silenceMs);
    // A site may tire of a request that we hold up.
    if (connection.isSending && replay !== 'safe') return this.#giveUp(connection);
    each.askedAt ??= each.endedAt ?? attempt.startedAt + silenceMs;
    // Where probes tell nothing, only another attempt can.
    const hasNoProbes = exitProbes.tellNothingOf(exit);
    if (!attempt.ended && (workedAfter > attempt.startedAt || hasNoProbes))
      this.#hedge(connection, each, silenceMs, now);
    if (now < each.askedAt) return;
    const destination = `${flow.host} ${flow.request.port}`;
    const isProven = workedAfter >= each.askedAt;
    const awaitsAnswer = flow.request.network === 'tcp' && (attempt.ended || connection.sentAt !== undefined);
    if (isProven && awaitsAnswer && attempt.hasReachedExit && !exitProbes.excuses(connection.attempts[0] ?? attempt))
      choice.unanswered.note(site, connection.openedAt, this.#hasAnsweredSooner(connection, exit));
    if (!isProven) {
      const knownSlow = !attempt.ended && now - (this.#knownSlow.get(destination) ?? -Infinity) < KNOWN_SLOW.ms;
      if (awaitsAnswer) {
        evidence.noteOverdue(connection.openedAt, now);
        // What can be sent again is tried on another exit, which tells more.
        if (replay !== 'safe' && this.#hasAnsweredSooner(connection, exit)) evidence.noteLoss(site);
      }
      exitProbes.suspect(exit, knownSlow ? REST_MS.knownSlow : REST_MS.usual);
      if (awaitsAnswer) choice.search(connection);
      if (awaitsAnswer && hasNoProbes) siteProbes.suspect(connection, exit, each.askedAt);
    } else if (!attempt.ended) {
      if (this.#knownSlow.size >= KNOWN_SLOW.most) this.#knownSlow.clear();
      this.#knownSlow.set(destination, now);
      each.askedAt = now + Math.max(2 * SECOND, now - attempt.startedAt);
    }
    if (!attempt.ended) return;
    // Nothing would come of a verdict for this one, so its app hears now.
    if (!this.#maySendAgain(connection) || (replay !== 'safe' && replay !== 'idempotent'))
      return this.#giveUp(connection);
    if (!isProven && (!hasNoProbes || choice.awaitsSearch(connection))) return;
    if (!isProven && siteProbes.isAwaited(connection, exit, each.askedAt)) return;
    if (replay === 'safe' && choice.next(connection)) this.#redial(connection);
    else if (isProven || exitProbes.workedAfter >= each.askedAt) this.#giveUp(connection);
  }

  /** Whether the site's own exit deserves more time, though another has been answered. */
  #mayKeepAddress(connection: Connection, rival: Attempt, other: ExitPlan): boolean {
    const { choice, exitProbes, pool } = this.#parts;
    const [each, placement] = [this.#cases.get(connection), choice.sites.peek(connection.site)];
    const home =
      pool.plan.affinity === 'site' && !choice.isSteered(connection) && placement?.times.count
        ? placement.exit
        : undefined;
    const { attempt } = connection;
    if (!each || !attempt.exit || attempt.exit.id !== home || other.id === home || this.#isDead(attempt.exit, attempt))
      return false;
    // The uplink may just have come back.
    const atHome = connection.attempts.filter(({ exit }) => exit?.id === home);
    if (exitProbes.isSilent || atHome.every((tried) => exitProbes.excuses(tried))) return true;
    const ms = connection.waitOf(rival);
    if (attempt.ended || ms < exitProbes.limitsOf(other).silenceMs) return false;
    each.patientUntil ??= performance.now() + Math.min(SLOW_SITE.longestMs, SLOW_SITE.times * ms);
    return performance.now() < each.patientUntil;
  }

  /** Whether the site is known to answer through this exit in less time than it has now had. */
  #hasAnsweredSooner(connection: Connection, exit: ExitPlan): boolean {
    const { exit: home, times } = this.#parts.choice.sites.peek(connection.site) ?? {};
    const { attempt } = connection;
    if (home !== exit.id || !times?.isAnswering) return false;
    return attempt.ended !== undefined || connection.waitOf(attempt) > 2 * times.slowestMs;
  }

  /** By the gateway's own verdict or by HAProxy's. With every exit down there is nowhere better to go. */
  #isDead(exit: ExitPlan, { startedAt }: Attempt): boolean {
    const { exitProbes, servers, choice } = this.#parts;
    if (choice.usable.length === 0) return false;
    if ((exitProbes.stateOf(exit).ejectedAt ?? -Infinity) > startedAt) return true;
    return servers.askedAt > startedAt && servers.of(exit).isDown;
  }

  /** While another connection of its site is being given a new exit, or its own is coming back, it waits for the next sweep. */
  #redial(connection: Connection): void {
    const { pool, choice } = this.#parts;
    if (!this.#maySendAgain(connection)) return this.#giveUp(connection);
    const hindrance = pool.hindranceOf(connection);
    if (hindrance && (!hindrance.mayPass || performance.now() - connection.openedAt > LIMITS.totalMs - SECOND))
      connection.fail();
    else if (!hindrance && !pool.isPlacing(connection) && !choice.awaitsSearch(connection)) connection.dial();
  }

  /** An app that has closed may have cancelled its request, and gone on to others. */
  #maySendAgain({ attempts, flow }: Connection): boolean {
    return this.#parts.pool.plan.retry && attempts.length < LIMITS.attempts && !flow.client.readableEnded;
  }

  #giveUp(connection: Connection): void {
    this.#forget(connection);
    connection.passThrough();
  }

  #forget(connection: Connection): void {
    this.#cases.delete(connection);
    this.#hedged.delete(connection);
  }

  /**
   * An exit that works can lose a connection, and a site can shut it out. Both look just like a slow site. Another
   * ClientHello beside the first saves the connection in those cases, and costs a slow site nothing.
   */
  #hedge(connection: Connection, { patientUntil = 0 }: Case, silenceMs: number, now: number): void {
    const { choice, pool, exitProbes } = this.#parts;
    const { attempt, attempts, site, sentAt } = connection;
    const first = Math.max(HEDGE.firstMs, 2 * silenceMs);
    const least = attempts.length === 1 ? first : Math.max(exitProbes.isSilent ? 0 : HEDGE.laterMs, silenceMs);
    const usual = Math.min(HEDGE.longestMs, 1.5 * (choice.sites.peek(site)?.times.slowestMs ?? 0));
    const due = Math.max(least, usual, 2 * this.#congestion.delayMs(now));
    if (connection.waitOf(attempts.at(-1) ?? attempt) < due || now < patientUntil) return;
    if (sentAt === undefined || connection.replay !== 'safe' || !this.#maySendAgain(connection)) return;
    if (!this.#hedged.has(connection) && this.#hedged.size >= HEDGE.most) return;
    // While HAProxy takes none of them on, more attempts would only use up the connection's number.
    if (attempts.length > 1 && !attempts.slice(-2).some(({ hasReachedExit }) => hasReachedExit)) return;
    if (choice.awaitsSearch(connection)) return;
    if (pool.isPlacing(connection) || pool.hindranceOf(connection) || (attempt.exit && !choice.next(connection)))
      return;
    this.#hedged.add(connection);
    connection.hedge();
  }
}
