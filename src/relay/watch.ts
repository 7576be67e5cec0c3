import { MINUTE, SECOND } from '../base/units.ts';
import type { RelayExit, RelayPool, RelayReport } from '../topology/relay-plan.ts';
import type { Attempt } from './attempt.ts';
import { LIMITS, type Connection, type ConnectionEvents } from './connection.ts';
import type { Inquiry } from './inquiry.ts';
import type { Stalls } from './stalls.ts';

export interface WatchParts {
  plan(): RelayPool;
  inquiry: Inquiry;
  stalls: Stalls;
  /** The slots that took these tickets, and the slots that HAProxy has out of service. */
  askHaproxy(tickets: string[]): Promise<{ carriers: Map<string, number>; down: Set<number> }>;
  report(report: RelayReport): void;
}

const SWEEP_MS = 50;
/** How often HAProxy is asked for its own verdicts while connections are overdue. */
const VERDICTS_EVERY_MS = 250;
/** The pause between inquiries into one exit: longer when the destination has been slow before through no fault of an exit. */
const REST_MS = { usual: 300, knownSlow: 5 * SECOND };
const KNOWN_SLOW = { ms: MINUTE, most: 2000 };
/** While HAProxy restarts or has no exit, dials are spaced by this times their number. */
const REDIAL_PAUSE_MS = 150;
/** Few at a time, so that a busy link is not given more to do. */
const HEDGE = { afterSilences: 3, most: 8 };

/** An unanswered attempt. */
interface Case {
  attempt: Attempt;
  /** Absent until looked up; null when HAProxy knows of no exit for it. */
  exit?: RelayExit | null;
  /** The exit has to prove that it works after this moment. It moves on while the silence lasts. */
  askedAt?: number;
  endedAt?: number;
  /** An earlier attempt was closed by an exit that then proved healthy. */
  closedByHealthy: boolean;
}

/** Watches one pool's unanswered connections, has their exits looked into, and redials what may be redialled. */
export class Watch implements ConnectionEvents {
  readonly #parts: WatchParts;
  readonly #cases = new Map<Connection, Case>();
  readonly #hedged = new Set<Connection>();
  readonly #knownSlow = new Map<string, number>();
  #down = { slots: new Set<number>(), askedAt: -Infinity };
  #timer?: NodeJS.Timeout;
  #sweeping = false;

  constructor(parts: WatchParts) {
    this.#parts = parts;
  }

  waiting(connection: Connection): void {
    const { attempt } = connection;
    const known = this.#cases.get(connection);
    const current = known?.attempt === attempt ? known : { attempt, closedByHealthy: known?.closedByHealthy ?? false };
    this.#cases.set(
      connection,
      attempt.ended ? { ...current, endedAt: performance.now(), askedAt: undefined } : current,
    );
    this.#timer ??= setInterval(this.sweep, SWEEP_MS);
    if (attempt.ended) this.sweep();
  }

  answered(connection: Connection): void {
    const known = this.#cases.get(connection);
    const exit = known?.attempt === connection.attempt ? known.exit : undefined;
    this.#forget(connection);
    this.#parts.stalls.follow(connection);
    if (connection.redialled) this.#parts.report({ type: 'saved', pool: this.#parts.plan().name });
    const standing = exit && this.#parts.inquiry.standingOf(exit);
    // A late answer is as good as a probe: the exit is slow, not dead.
    if (standing)
      standing.workedAfter = Math.max(
        standing.workedAfter,
        performance.now() - this.#parts.inquiry.limitsOf(exit).firstProbeMs,
      );
  }

  closed(connection: Connection): void {
    this.#forget(connection);
    this.#parts.stalls.forget(connection);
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
    const { inquiry } = this.#parts;
    const { exits } = this.#parts.plan();
    const began = performance.now();
    const soonest = Math.min(SECOND, ...exits.map((exit) => inquiry.limitsOf(exit).silenceMs));
    const overdue = [...this.#cases].filter(([, { attempt }]) => attempt.ended || began - attempt.startedAt >= soonest);
    if (overdue.length === 0) return;
    const unplaced = overdue
      .map(([, each]) => each)
      .filter(({ exit, attempt }) => exit === undefined && attempt.ended !== 'refused');
    if (unplaced.length > 0 || began - this.#down.askedAt >= VERDICTS_EVERY_MS) {
      const { carriers, down } = await this.#parts.askHaproxy(unplaced.map(({ attempt }) => attempt.ticket));
      this.#down = { slots: down, askedAt: began };
      // While HAProxy is still connecting it has noted no exit, so an open attempt is looked up again.
      for (const each of unplaced)
        each.exit =
          exits.find(({ slot }) => slot === carriers.get(each.attempt.ticket)) ??
          (each.attempt.ended ? null : undefined);
    }
    for (const [connection, each] of overdue)
      if (this.#cases.get(connection) === each) this.#decide(connection, each, performance.now());
  }

  #decide(connection: Connection, each: Case, now: number): void {
    const { attempt, exit } = each;
    if (now - connection.openedAt > LIMITS.totalMs || connection.isAbandoned) return this.#giveUp(connection);
    if (!exit) {
      if (!attempt.ended || now - each.endedAt! < REDIAL_PAUSE_MS * connection.attempts ** 2) return;
      return attempt.ended === 'refused' || connection.opening.replay === 'safe'
        ? this.#redial(connection)
        : this.#giveUp(connection);
    }
    const standing = this.#parts.inquiry.standingOf(exit);
    if (this.#isDead(exit, attempt)) {
      const { replay } = connection.opening;
      if (replay === 'datagrams') connection.close();
      return replay === 'safe' || replay === 'idempotent' ? this.#redial(connection) : this.#giveUp(connection);
    }
    each.askedAt ??= each.endedAt ?? attempt.startedAt + this.#parts.inquiry.limitsOf(exit).silenceMs;
    if (!attempt.ended && standing.workedAfter > attempt.startedAt) this.#hedge(connection, each, now);
    if (now < each.askedAt) return;
    const { replay, destination } = connection.opening;
    if (standing.workedAfter < each.askedAt) {
      const knownSlow = !attempt.ended && now - (this.#knownSlow.get(destination) ?? -Infinity) < KNOWN_SLOW.ms;
      this.#parts.inquiry.suspect(exit, knownSlow ? REST_MS.knownSlow : REST_MS.usual);
      // Nothing would come of the verdict for this one, so its app hears now.
      if (attempt.ended && replay !== 'safe' && replay !== 'idempotent') this.#giveUp(connection);
    } else if (!attempt.ended) {
      if (this.#knownSlow.size >= KNOWN_SLOW.most) this.#knownSlow.clear();
      this.#knownSlow.set(destination, now);
      each.askedAt = now + Math.max(2 * SECOND, now - attempt.startedAt);
    } else if (replay === 'safe' && !each.closedByHealthy) {
      // The site is the likely cause, but so is a core that has just been restarted. One more try tells.
      each.closedByHealthy = true;
      this.#redial(connection);
    } else {
      this.#giveUp(connection);
    }
  }

  /** By the relay's own verdict or by HAProxy's. With every exit down there is nowhere better to go. */
  #isDead(exit: RelayExit, { startedAt }: Attempt): boolean {
    if ((this.#parts.inquiry.standingOf(exit).ejectedAt ?? -Infinity) > startedAt) return true;
    const { slots, askedAt } = this.#down;
    return (
      askedAt > startedAt &&
      slots.has(exit.slot) &&
      this.#parts.plan().exits.some(({ slot, live }) => live && !slots.has(slot))
    );
  }

  #redial(connection: Connection): void {
    if (connection.attempts < LIMITS.attempts) connection.dial();
    else this.#giveUp(connection);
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
   * A healthy exit can lose a single connection, which looks just like a slow site. A second ClientHello beside
   * the first saves the one and costs the other nothing, so each connection may have one.
   */
  #hedge(connection: Connection, { attempt, exit }: Case, now: number): void {
    const due = attempt.startedAt + HEDGE.afterSilences * this.#parts.inquiry.limitsOf(exit!).silenceMs;
    if (
      now < due ||
      this.#hedged.has(connection) ||
      this.#hedged.size >= HEDGE.most ||
      connection.attempts >= LIMITS.attempts
    )
      return;
    const { replay, silent } = connection.opening;
    if (replay !== 'safe' || silent) return;
    this.#hedged.add(connection);
    connection.hedge();
  }
}
