import type { ExitPlan, PoolPlan } from '../../config/gateway-plan.ts';
import { formatDuration } from '../../lib/units.ts';
import type { HealthTarget, ProbeResult } from '../../upstreams/probing/probe.ts';
import type { Report } from '../messages.ts';
import { Timeouts, type Limits } from './timeouts.ts';

export interface ExitProbesParts {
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
export interface ProbeState {
  /** It was working after this moment. */
  workedAfter: number;
  /** A probe failed outright, or found no answer while another exit's did. */
  ejectedAt?: number;
  isChecking: boolean;
  checkedAt: number;
  timeouts: Timeouts;
}

/**
 * Finds out whether a silent connection is its exit's fault. An exit is ejected only when it fails twice, the second
 * time beside another exit that passes. So a dead site, a dead health URL and a dead uplink all eject nobody.
 */
export class ExitProbes {
  /** The last round passed no exit, and nothing has been answered since. */
  nothingPasses = false;
  readonly #parts: ExitProbesParts;
  readonly #states = new Map<string, ProbeState>();
  #round?: Promise<void>;
  /** Which health URL to use. It moves on when one gets no answer through any exit. */
  #target = 0;

  constructor(parts: ExitProbesParts) {
    this.#parts = parts;
  }

  stateOf({ id }: ExitPlan): ProbeState {
    let probed = this.#states.get(id);
    if (!probed) {
      for (const known of this.#states.keys())
        if (!this.#parts.plan().exits.some((exit) => exit.id === known)) this.#states.delete(known);
      probed = { workedAfter: -Infinity, isChecking: false, checkedAt: -Infinity, timeouts: new Timeouts() };
      this.#states.set(id, probed);
    }
    return probed;
  }

  limitsOf(exit: ExitPlan): Limits {
    return this.stateOf(exit).timeouts.limits(exit.timing, this.#isHttps(exit), this.#parts.now());
  }

  /** Starts a check, unless one is under way or the last ended less than `restMs` ago. */
  suspect(exit: ExitPlan, restMs: number): void {
    const probed = this.stateOf(exit);
    const began = this.#parts.now();
    if (probed.isChecking || began - probed.checkedAt < restMs) return;
    probed.isChecking = true;
    void this.#check(exit, began).finally(() => {
      probed.isChecking = false;
      probed.checkedAt = this.#parts.now();
      this.#parts.changed();
    });
  }

  async #check(exit: ExitPlan, began: number): Promise<void> {
    const probed = this.stateOf(exit);
    const isSettled = (): boolean => probed.workedAfter >= began || (probed.ejectedAt ?? -Infinity) >= began;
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
    const justEjected = (exit: ExitPlan): boolean => began - (this.stateOf(exit).ejectedAt ?? -Infinity) < timeoutMs;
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
        const probed = this.stateOf(exit);
        if (probed.workedAfter >= (exit === suspect ? suspectedAt : began)) return;
        // An exit that no connection has complained of gets its own first probe before it is judged.
        if (exit !== suspect && !probed.isChecking) return this.suspect(exit, 0);
        await this.#eject(exit, reason);
      }),
    );
    this.nothingPasses = !(await controlPassed);
    if (this.nothingPasses) this.#target++;
  }

  async #eject(exit: ExitPlan, reason: string): Promise<void> {
    // HAProxy must know first, or a redial could land on the same exit.
    await this.#parts.setHealth(exit, 'down');
    this.stateOf(exit).ejectedAt = this.#parts.now();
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
    const probed = this.stateOf(exit);
    probed.timeouts.notePass(result.latencyMs, https, this.#parts.now());
    probed.workedAfter = Math.max(probed.workedAfter, began);
    if ((probed.ejectedAt ?? -Infinity) > began) {
      probed.ejectedAt = undefined;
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
