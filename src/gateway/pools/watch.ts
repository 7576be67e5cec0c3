import type { ExitPlan, PoolPlan } from '../../config/gateway-plan.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Report } from '../messages.ts';
import type { Attempt } from './attempt.ts';
import { LIMITS, type Connection, type ConnectionEvents } from './connection.ts';
import type { ExitProbes } from './exit-probes.ts';
import type { Servers } from './servers.ts';
import type { Stalls } from './stalls.ts';
import { LEAST_SILENCE_MS } from './timeouts.ts';

export interface WatchParts {
  pool: { plan: PoolPlan; trouble?: string; isPlacing(connection: Connection): boolean };
  exitProbes: ExitProbes;
  servers: Servers;
  stalls: Stalls;
  report(report: Report): void;
}

/** How long a connection waits for a pool that has nothing alive. */
export const DOWN_POOL_WAIT_MS = 5 * SECOND;
const SWEEP_MS = 50;
/** How often HAProxy is asked for its own verdicts while connections are overdue. */
const VERDICTS_EVERY_MS = 250;
/** The pause between checks of one exit: longer when the destination has been slow before through no fault of an exit. */
const REST_MS = { usual: 300, knownSlow: 5 * SECOND };
const KNOWN_SLOW = { ms: MINUTE, most: 2000 };
/** While HAProxy restarts or has no exit, dials are spaced by this times their number. */
const REDIAL_PAUSE_MS = 150;
/** Few at a time, so that a busy link is not given more to do. */
const HEDGE = { afterSilences: 3, most: 8 };

/** An unanswered attempt. */
interface Case {
  attempt: Attempt;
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
    const { exit, startedAt } = connection.attempt;
    this.#forget(connection);
    this.#parts.exitProbes.nothingPasses = false;
    this.#parts.stalls.follow(connection);
    if (connection.redialled) this.#parts.report({ type: 'saved', pool: this.#parts.pool.plan.name });
    const probed = exit && performance.now() - startedAt >= LEAST_SILENCE_MS && this.#parts.exitProbes.stateOf(exit);
    // A late answer is as good as a probe: the exit is slow, not dead.
    if (probed)
      probed.workedAfter = Math.max(
        probed.workedAfter,
        performance.now() - this.#parts.exitProbes.limitsOf(exit).firstProbeMs,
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
    const { exitProbes, servers } = this.#parts;
    const { exits } = this.#parts.pool.plan;
    const began = performance.now();
    const soonest = Math.min(SECOND, ...exits.map((exit) => exitProbes.limitsOf(exit).silenceMs));
    const overdue = [...this.#cases].filter(([, { attempt }]) => attempt.ended || began - attempt.startedAt >= soonest);
    if (overdue.length === 0) return;
    if (began - servers.askedAt >= VERDICTS_EVERY_MS) await servers.refresh();
    for (const [connection, each] of overdue)
      if (this.#cases.get(connection) === each) this.#decide(connection, each, performance.now());
  }

  #decide(connection: Connection, each: Case, now: number): void {
    const { attempt } = each;
    const { exit } = attempt;
    const { replay, flow } = connection;
    const isPoolDown = this.#parts.exitProbes.nothingPasses || this.#parts.pool.trouble !== undefined;
    const age = now - connection.openedAt;
    if (age > LIMITS.totalMs || (attempt.ended && age > DOWN_POOL_WAIT_MS && isPoolDown))
      return this.#giveUp(connection);
    if (!exit || attempt.ended === 'refused') {
      // HAProxy's word on the exit may have been lost, which leaves no exit to check.
      if (!attempt.ended) return this.#hedge(connection, SECOND, now);
      if (now - each.endedAt! < REDIAL_PAUSE_MS * connection.attempts ** 2) return;
      return attempt.ended === 'refused' || replay === 'safe' ? this.#redial(connection) : this.#giveUp(connection);
    }
    const probed = this.#parts.exitProbes.stateOf(exit);
    if (this.#isDead(exit, attempt)) {
      if (replay === 'datagrams') connection.fail();
      return replay === 'safe' || replay === 'idempotent' ? this.#redial(connection) : this.#giveUp(connection);
    }
    const { silenceMs } = this.#parts.exitProbes.limitsOf(exit);
    each.askedAt ??= each.endedAt ?? attempt.startedAt + silenceMs;
    if (!attempt.ended && probed.workedAfter > attempt.startedAt) this.#hedge(connection, silenceMs, now);
    if (now < each.askedAt) return;
    const destination = `${flow.host} ${flow.request.port}`;
    if (probed.workedAfter < each.askedAt) {
      const knownSlow = !attempt.ended && now - (this.#knownSlow.get(destination) ?? -Infinity) < KNOWN_SLOW.ms;
      this.#parts.exitProbes.suspect(exit, knownSlow ? REST_MS.knownSlow : REST_MS.usual);
      // Nothing would come of the verdict for this one, so its app hears now.
      const mayRedial = this.#maySendAgain(connection) && (replay === 'safe' || replay === 'idempotent');
      if (attempt.ended && !mayRedial) this.#giveUp(connection);
    } else if (!attempt.ended) {
      if (this.#knownSlow.size >= KNOWN_SLOW.most) this.#knownSlow.clear();
      this.#knownSlow.set(destination, now);
      each.askedAt = now + Math.max(2 * SECOND, now - attempt.startedAt);
    } else if (replay === 'safe' && !each.closedByHealthy) {
      // The site is the likely cause, but so is a core that has just been restarted. One more try tells.
      each.closedByHealthy = !this.#parts.pool.isPlacing(connection);
      this.#redial(connection);
    } else {
      this.#giveUp(connection);
    }
  }

  /** By the gateway's own verdict or by HAProxy's. With every exit down there is nowhere better to go. */
  #isDead(exit: ExitPlan, { startedAt }: Attempt): boolean {
    if ((this.#parts.exitProbes.stateOf(exit).ejectedAt ?? -Infinity) > startedAt) return true;
    const { down, askedAt } = this.#parts.servers;
    return (
      askedAt > startedAt &&
      down.has(exit.server) &&
      this.#parts.pool.plan.exits.some(({ server, state }) => state !== 'out' && !down.has(server))
    );
  }

  /** While another connection of its site is being given a new exit, it waits for the next sweep. */
  #redial(connection: Connection): void {
    const { pool } = this.#parts;
    if (!this.#maySendAgain(connection)) this.#giveUp(connection);
    else if (!pool.isPlacing(connection)) connection.dial();
  }

  /** An app that has closed may have cancelled its request, and gone on to others. */
  #maySendAgain({ attempts, flow }: Connection): boolean {
    return this.#parts.pool.plan.retry && attempts < LIMITS.attempts && !flow.client.readableEnded;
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
  #hedge(connection: Connection, silenceMs: number, now: number): void {
    if (
      now < connection.attempt.startedAt + HEDGE.afterSilences * silenceMs ||
      !this.#maySendAgain(connection) ||
      this.#hedged.has(connection) ||
      this.#hedged.size >= HEDGE.most ||
      connection.replay !== 'safe' ||
      connection.flow.up === 0
    )
      return;
    this.#hedged.add(connection);
    connection.hedge();
  }
}
