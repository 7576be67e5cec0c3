import { formatDuration } from '../../lib/units.ts';
import type { HealthTarget, ProbeResult } from '../../upstreams/probing/probe.ts';
import type { Report } from '../messages.ts';
import type { ExitPlan, PoolPlan } from '../../config/gateway-plan.ts';
import { Patience, type Limits } from './timeouts.ts';

export interface InquiryParts {
  plan(): PoolPlan;
  probe(exit: ExitPlan, target: HealthTarget, timeoutMs: number): Promise<ProbeResult>;
  setHealth(exit: ExitPlan, health: 'up' | 'down'): Promise<void>;
  report(report: Report): void;
  /** Called when there is a new verdict. */
  changed(): void;
  now(): number;
  sleep(ms: number): Promise<void>;
}

const STRANGERS_PER_ROUND = 2;

/** What the gateway has found out about one exit. Times are when the evidence began. */
export interface Standing {
  /** It was working after this moment. */
  workedAfter: number;
  /** A probe failed outright, or found no answer while another exit's did. */
  ejectedAt?: number;
  inquiring: boolean;
  inquiredAt: number;
  patience: Patience;
}

/**
 * Finds out whether a silent connection is its exit's fault. An exit is ejected only when it fails twice, the second
 * time beside another exit that passes. So a dead site, a dead health URL and a dead uplink all eject nobody.
 */
export class Inquiry {
  /** The last round passed no exit, and nothing has been answered since. */
  nothingPasses = false;
  readonly #parts: InquiryParts;
  readonly #standings = new Map<string, Standing>();
  #round?: Promise<void>;
  /** Which health URL to use. It moves on when one gets no answer through any exit. */
  #target = 0;

  constructor(parts: InquiryParts) {
    this.#parts = parts;
  }

  standingOf({ id }: ExitPlan): Standing {
    let standing = this.#standings.get(id);
    if (!standing) {
      for (const known of this.#standings.keys())
        if (!this.#parts.plan().exits.some((exit) => exit.id === known)) this.#standings.delete(known);
      standing = { workedAfter: -Infinity, inquiring: false, inquiredAt: -Infinity, patience: new Patience() };
      this.#standings.set(id, standing);
    }
    return standing;
  }

  limitsOf(exit: ExitPlan): Limits {
    return this.standingOf(exit).patience.limits(exit.timing, this.#isHttps(exit), this.#parts.now());
  }

  /** Starts an inquiry, unless one is under way or the last ended less than `restMs` ago. */
  suspect(exit: ExitPlan, restMs: number): void {
    const standing = this.standingOf(exit);
    const began = this.#parts.now();
    if (standing.inquiring || began - standing.inquiredAt < restMs) return;
    standing.inquiring = true;
    void this.#inquire(exit, began).finally(() => {
      standing.inquiring = false;
      standing.inquiredAt = this.#parts.now();
      this.#parts.changed();
    });
  }

  async #inquire(exit: ExitPlan, began: number): Promise<void> {
    const standing = this.standingOf(exit);
    const isSettled = (): boolean => standing.workedAfter >= began || (standing.ejectedAt ?? -Infinity) >= began;
    await Promise.race([this.#probe(exit), this.#parts.sleep(this.limitsOf(exit).firstProbeMs)]);
    // A round under way has probed this exit too, and may settle it.
    if (!isSettled()) await this.#round;
    if (isSettled()) return;
    await (this.#round ??= this.#runRound(exit, began).finally(() => (this.#round = undefined)));
  }

  /** Probes the pool's exits at the same moment, since servers often die together. */
  async #runRound(suspect: ExitPlan, suspectedAt: number): Promise<void> {
    const began = this.#parts.now();
    const { exits, timeoutMs } = this.#parts.plan();
    const justEjected = (exit: ExitPlan): boolean => began - (this.standingOf(exit).ejectedAt ?? -Infinity) < timeoutMs;
    const others = exits.filter((exit) => exit.state !== 'out' && exit.id !== suspect.id && !justEjected(exit));
    // A pool of one has no control but the pools that stand in for it.
    const strangers = others.filter(({ pool }) => pool !== suspect.pool).slice(0, STRANGERS_PER_ROUND);
    const trials = [suspect, ...others.filter(({ pool }) => pool === suspect.pool), ...strangers].map((exit) => {
      const limit = this.limitsOf(exit).roundMs;
      const late = this.#parts.sleep(limit).then(() => `no answer within ${formatDuration(limit)}`);
      return {
        exit,
        fault: Promise.race([this.#probe(exit).then((result) => (result.ok ? undefined : result.error)), late]),
      };
    });
    const controlPassed = Promise.any(
      trials.map(async ({ fault }) => ((await fault) === undefined ? true : Promise.reject(new Error('failed')))),
    ).catch(() => false);
    await Promise.all(
      trials.map(async ({ exit, fault }) => {
        const reason = await fault;
        if (reason === undefined || !(await controlPassed)) return;
        const standing = this.standingOf(exit);
        if (standing.workedAfter >= (exit === suspect ? suspectedAt : began)) return;
        // An exit that no connection has complained of gets its own first probe before it is judged.
        if (exit !== suspect && !standing.inquiring) return this.suspect(exit, 0);
        await this.#eject(exit, reason);
      }),
    );
    this.nothingPasses = !(await controlPassed);
    if (this.nothingPasses) this.#target++;
  }

  async #eject(exit: ExitPlan, reason: string): Promise<void> {
    // HAProxy must know first, or a redial could land on the same exit.
    await this.#parts.setHealth(exit, 'down');
    this.standingOf(exit).ejectedAt = this.#parts.now();
    this.#parts.report({ type: 'ejected', exit: exit.id, reason });
    this.#parts.changed();
  }

  /** It runs to the full timeout, whoever has stopped waiting: a late pass undoes an ejection. */
  async #probe(exit: ExitPlan): Promise<ProbeResult> {
    const { timeoutMs } = this.#parts.plan();
    const [began, https] = [this.#parts.now(), this.#isHttps(exit)];
    this.#parts.report({ type: 'probed', exit: exit.id });
    const result = await this.#parts.probe(exit, this.#targetOf(exit), timeoutMs);
    if (!result.ok) return result;
    this.nothingPasses = false;
    const standing = this.standingOf(exit);
    standing.patience.notePass(result.latencyMs, https, this.#parts.now());
    standing.workedAfter = Math.max(standing.workedAfter, began);
    if ((standing.ejectedAt ?? -Infinity) > began) {
      standing.ejectedAt = undefined;
      await this.#parts.setHealth(exit, 'up');
      this.#parts.report({ type: 'restored', exit: exit.id });
    }
    this.#parts.changed();
    return result;
  }

  #targetOf({ health }: ExitPlan): HealthTarget {
    return health[this.#target % health.length]!;
  }

  #isHttps(exit: ExitPlan): boolean {
    return this.#targetOf(exit).url.startsWith('https:');
  }
}
