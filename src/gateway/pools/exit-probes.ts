import { MANY_EXITS, type ExitPlan, type PoolPlan } from '../../config/gateway-plan.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { formatDuration, SECOND } from '../../lib/units.ts';
import { isAnyTrue } from '../../lib/wait.ts';
import { isMisanswer, type HealthTarget, type ProbeResult } from '../../upstreams/probing/probe.ts';
import type { Report } from '../messages.ts';
import { ExitEvidence } from './evidence.ts';
import { isInService } from './roster.ts';
import { LEAST_SILENCE_MS, type Limits } from './timeouts.ts';

export interface ExitProbesParts {
  plan(): PoolPlan;
  healthOf(exit: ExitPlan): HealthTarget[];
  probe(exit: ExitPlan, target: HealthTarget, timeoutMs: number): Promise<ProbeResult>;
  setHealth(exit: ExitPlan, health: 'up' | 'down'): Promise<void>;
  report(report: Report): void;
  /** Called when there is a new verdict. */
  changed(): void;
  now(): number;
  sleep(ms: number): Promise<void>;
}

const STRANGERS_PER_ROUND = 2;
/** In a large pool a round takes only so many of the other suspects, and so many more to compare them with. */
const LARGE_ROUND = { suspects: 32, witnesses: 8 };
/** For connections that know of no exit that works, a large pool has so many more checked at a time. */
const SEARCH = { exits: 12, everyMs: 250, restMs: 10 * SECOND };
/** Once so many probes in a row have found nothing in a large pool, it gets only one at a time. */
const OUTAGE = { probes: 400, everyMs: SECOND };
/** With no health URL to go by, a pool is silent once this many connections in a row are overdue for this long. */
const BLIND = { overdue: 5, forMs: SECOND };

/**
 * Finds out whether a silent connection is its exit's fault. An exit is ejected only when it fails while another works:
 * by probes, or by real connections where no probe passes. So a dead site, health URL or uplink ejects nobody.
 */
export class ExitProbes {
  /** Connections go unanswered, and nothing at all has come through any exit since. */
  isSilent = false;
  /** Some exit was working after this moment. */
  workedAfter = -Infinity;
  readonly #parts: ExitProbesParts;
  readonly #states = new Map<string, ExitEvidence>();
  #round?: Promise<void>;
  /** The ids of the exits that the latest round probed. */
  #compared = new Set<string>();
  /** No probe has passed since a round that began then. `despiteWork`: one failed even after a real answer. */
  #failing?: { since: number; despiteWork: boolean };
  /** When an exit last answered, and how many probes have begun since. */
  #heardAt = -Infinity;
  #fruitless = 0;
  #lastCheckAt = -Infinity;
  readonly #workedAfterIn = new Map<string, number>();
  /** When each country, or the whole pool, was last searched. */
  readonly #searchedAt = new Map<string | undefined, number>();
  /** When the latest probe began that got a wrong answer. */
  #misansweredAfter = -Infinity;
  #silenceEndedAt = -Infinity;
  /** The health URL to ask first, once the usual one has failed every exit. */
  #preferredUrl?: string;

  constructor(parts: ExitProbesParts) {
    this.#parts = parts;
  }

  stateOf({ id }: ExitPlan): ExitEvidence {
    return getOrInsert(this.#states, id, () => new ExitEvidence());
  }

  /** Lets go of what is known of exits that are gone. */
  keepOnly(exits: ReadonlyMap<string, unknown>): void {
    if (this.#states.size <= exits.size + MANY_EXITS) return;
    for (const id of this.#states.keys()) if (!exits.has(id)) this.#states.delete(id);
  }

  limitsOf(exit: ExitPlan, target = this.#targetsOf(exit)[0]): Limits {
    return this.stateOf(exit).timeouts.limits(exit.timing, isHttps(target), this.#parts.now());
  }

  /** `workedAfter` for one country, or without one for all. */
  workedAfterIn(country?: string): number {
    return country ? (this.#workedAfterIn.get(country) ?? -Infinity) : this.workedAfter;
  }

  lastToWork(exits: ExitPlan[]): ExitPlan {
    return exits.reduce((a, b) => (this.stateOf(b).workedAfter > this.stateOf(a).workedAfter ? b : a));
  }

  tellNothingOf(exit: ExitPlan): boolean {
    return this.#probesFail || this.#targetsOf(exit).length === 0;
  }

  /** What failed while nothing came through says nothing of its exit or its site. */
  excuses({ startedAt }: { startedAt: number }): boolean {
    return startedAt < this.#silenceEndedAt;
  }

  /** A real answer is as good as a probe. A late one shows that the exit is slow, not dead. */
  noteAnswer(exit: ExitPlan, startedAt: number): void {
    const now = this.#parts.now();
    const isLate = now - startedAt >= LEAST_SILENCE_MS;
    this.stateOf(exit).noteAnswer();
    this.#noteWork(exit, isLate ? Math.max(startedAt, now - this.limitsOf(exit).firstProbeMs) : startedAt);
  }

  /** A probe of its own, on the first health URL or the one of that index. */
  async passes(exit: ExitPlan, index = 0): Promise<boolean> {
    const target = this.#targetsOf(exit)[index];
    return target !== undefined && (await this.#probe(exit, target)).ok;
  }

  /** Whether a site answers through the exit, with whatever status. */
  async reaches(exit: ExitPlan, site: HealthTarget): Promise<boolean> {
    const began = this.#parts.now();
    const result = await this.#ask(exit, site);
    if (!result.ok && !isMisanswer(result)) return false;
    await this.#exonerate(exit, began);
    return true;
  }

  /** Has an exit put back that is out for having failed. */
  async restore(exit: ExitPlan, bySite?: true): Promise<true> {
    // What the supervisor has taken out, only it puts back.
    if (isInService(exit)) await this.#parts.setHealth(exit, 'up');
    this.#parts.report({ type: 'restored', exit: exit.id, bySite });
    return true;
  }

  /** Whether one of these passes the test in the time that a probe has. */
  anyInTime(exits: ExitPlan[], test: (exit: ExitPlan) => Promise<boolean>, target?: HealthTarget): Promise<boolean> {
    const late = (exit: ExitPlan): Promise<boolean> =>
      this.#parts.sleep(this.limitsOf(exit, target).roundMs).then(() => false);
    return isAnyTrue(exits.map((exit) => Promise.race([test(exit), late(exit)])));
  }

  /** Starts a check, unless one is under way or the last ended less than `restMs` ago. */
  suspect(exit: ExitPlan, restMs: number): void {
    const evidence = this.stateOf(exit);
    const began = this.#parts.now();
    if (evidence.isChecking || began - evidence.checkedAt < restMs) return;
    if (this.isInOutage && began - this.#lastCheckAt < OUTAGE.everyMs) return;
    this.#lastCheckAt = began;
    evidence.isChecking = true;
    void this.#check(exit, began).finally(() => {
      evidence.isChecking = false;
      evidence.checkedAt = this.#parts.now();
      this.#parts.changed();
    });
  }

  /** Checks a few of a large pool's exits, to find one that works. */
  search(exits: ExitPlan[], country?: string): void {
    const now = this.#parts.now();
    if (now - (this.#searchedAt.get(country) ?? -Infinity) < SEARCH.everyMs) return;
    this.#searchedAt.set(country, now);
    const due = exits.filter((exit) => {
      const { isChecking, checkedAt } = this.stateOf(exit);
      return !isChecking && now - checkedAt >= SEARCH.restMs;
    });
    for (let left = Math.min(SEARCH.exits, due.length); left > 0; left--) this.suspect(anyOf(due), SEARCH.restMs);
  }

  get #isLarge(): boolean {
    return this.#parts.plan().exits.length > MANY_EXITS;
  }

  /** A large pool's round may have met only dead exits. After a real answer, it takes another to blame the health URL. */
  get #probesFail(): boolean {
    if (!this.#failing) return false;
    return !this.#isLarge || this.#failing.despiteWork || this.#heardAt < this.#failing.since;
  }

  get isInOutage(): boolean {
    return this.#isLarge && this.#fruitless >= OUTAGE.probes && this.#probesFail;
  }

  async #check(exit: ExitPlan, began: number): Promise<void> {
    const evidence = this.stateOf(exit);
    const isSettled = (): boolean => evidence.workedAfter >= began || (evidence.ejectedAt ?? -Infinity) >= began;
    const [target] = this.#targetsOf(exit);
    if (target && this.isInOutage) {
      // Any exit may be the first to return, and either URL the one that answers.
      const other = anyOf(this.#inService().concat(exit));
      const probe = this.#probe(other, anyOf(this.#targetsOf(other)) ?? target);
      await Promise.race([probe, this.#parts.sleep(this.limitsOf(other).roundMs)]);
    } else if (target) {
      await Promise.race([this.#probe(exit, target), this.#parts.sleep(this.limitsOf(exit).firstProbeMs)]);
      // A round under way has probed this exit too, and may settle it.
      if (!isSettled()) await this.#round;
      if (isSettled()) return;
      if (!this.isInOutage)
        await (this.#round ??= this.#runRound(exit, began).finally(() => (this.#round = undefined)));
    }
    if (!isSettled() && this.tellNothingOf(exit)) await this.#judgeByTraffic(exit, began);
  }

  /** Where the first health URL passes no exit in its usual time, the next is asked beside it. */
  async #runRound(suspect: ExitPlan, suspectedAt: number): Promise<void> {
    const passes: Promise<boolean>[] = [];
    const verdicts: Promise<unknown>[] = [];
    const since = this.#failing?.since ?? this.#parts.now();
    const despiteWork = this.#failing !== undefined && this.#heardAt >= since;
    const asked = new Set(this.#inService().map(({ id }) => id));
    for (const index of this.#targetsOf(suspect).keys()) {
      const { passed, judged } = this.#compare(suspect, suspectedAt, index);
      passes.push(passed);
      verdicts.push(judged);
      if (await Promise.race([passed, this.#parts.sleep(this.limitsOf(suspect).firstProbeMs)])) break;
    }
    await Promise.all(verdicts);
    const passing = (await Promise.all(passes)).indexOf(true);
    // A successor that has come in meanwhile may well pass.
    const hasFailed = passing < 0 && this.#inService().every(({ id }) => asked.has(id));
    this.#failing = hasFailed ? { since, despiteWork } : undefined;
    if (passing > 0) this.#preferredUrl = this.#targetsOf(suspect)[passing]?.url;
  }

  /** Probes the pool's exits at the same moment, since servers often die together. */
  #compare(
    suspect: ExitPlan,
    suspectedAt: number,
    index: number,
  ): { passed: Promise<boolean>; judged: Promise<unknown> } {
    const began = this.#parts.now();
    const others = this.#inService().filter(({ id }) => id !== suspect.id);
    const fellows = this.#someOf(others.filter(({ pool }) => pool === suspect.pool));
    this.#compared = new Set([suspect, ...fellows].map(({ id }) => id));
    // A pool of one has no control but the pools that stand in for it.
    const strangers = others.filter(({ pool }) => pool !== suspect.pool).slice(0, STRANGERS_PER_ROUND);
    const trials = [suspect, ...fellows, ...strangers].flatMap((exit) => {
      const target = this.#targetsOf(exit)[index];
      if (!target) return [];
      const limit = this.limitsOf(exit, target).roundMs;
      const late = this.#parts.sleep(limit).then(() => `no answer within ${formatDuration(limit)}`);
      const fault = this.#probe(exit, target).then((result) => (result.ok ? undefined : result.error));
      return { exit, fault: Promise.race([fault, late]) };
    });
    const passed = isAnyTrue(trials.map(async ({ fault }) => (await fault) === undefined));
    const verdicts = trials.map(async ({ exit, fault }) => {
      const reason = await fault;
      if (reason === undefined || !(await passed)) return;
      const evidence = this.stateOf(exit);
      if (evidence.workedAfter >= (exit === suspect ? suspectedAt : began)) return;
      // An exit that no connection has complained of gets its own first probe before it is judged.
      if (exit !== suspect && !evidence.isChecking) return this.suspect(exit, 0);
      await this.eject(exit, `a probe failed (${reason})`, began);
    });
    return { passed, judged: Promise.all(verdicts) };
  }

  async #judgeByTraffic(exit: ExitPlan, suspectedAt: number): Promise<void> {
    const { lostSites, overdueSince = Infinity } = this.stateOf(exit);
    const serving = this.#inService();
    if (this.stateOf(exit).hasLostSites && this.workedAfter > overdueSince && serving.some(({ id }) => id !== exit.id))
      return this.eject(exit, `${lostSites.size} sites in a row that do answer got none through it`, suspectedAt);
    if (this.workedAfter >= Math.min(overdueSince, suspectedAt)) return;
    const overdue = serving
      .flatMap((each) => [...this.stateOf(each).overdue])
      .filter((at) => at > this.workedAfter).length;
    const hasWaited = overdue >= BLIND.overdue && this.#parts.now() - overdueSince >= BLIND.forMs;
    if ((this.#targetsOf(exit).length === 0 || this.#misansweredAfter >= suspectedAt) && !hasWaited) return;
    this.isSilent = true;
    const own = serving.filter(({ pool }) => pool === exit.pool).map(({ id }) => id);
    const exits = own.length > MANY_EXITS ? own.filter((id) => id === exit.id || this.#compared.has(id)) : own;
    if (exits.length > 0) this.#parts.report({ type: 'silent', exits });
  }

  /** Bought proxies bill by the byte, so a large pool is not probed whole. */
  #someOf(exits: ExitPlan[]): ExitPlan[] {
    if (exits.length <= MANY_EXITS) return exits;
    const suspects = exits.filter((exit) => this.stateOf(exit).isChecking).slice(0, LARGE_ROUND.suspects);
    const anyOne = (): ExitPlan => anyOf(exits);
    const lastWorking = this.lastToWork(exits);
    return [...new Set([...suspects, lastWorking, ...Array.from({ length: LARGE_ROUND.witnesses - 1 }, anyOne)])];
  }

  /** Those that the supervisor has up, less the ones just ejected. */
  #inService(): ExitPlan[] {
    return this.#parts.plan().exits.filter((exit) => isInService(exit) && !this.isJustEjected(exit));
  }

  /** The supervisor's full probe of it may still be under way. */
  isJustEjected(exit: ExitPlan): boolean {
    return this.#parts.now() - (this.stateOf(exit).ejectedAt ?? -Infinity) < this.#parts.plan().timeoutMs;
  }

  async eject(exit: ExitPlan, reason: string, since: number): Promise<void> {
    const evidence = this.stateOf(exit);
    if ((evidence.ejectedAt ?? -Infinity) >= since) return;
    // HAProxy must know first, or a redial could land on the same exit.
    await this.#parts.setHealth(exit, 'down');
    evidence.ejectedAt = this.#parts.now();
    evidence.lostSites.clear();
    this.#parts.report({ type: 'ejected', exit: exit.id, reason });
    this.#parts.changed();
  }

  async #probe(exit: ExitPlan, target: HealthTarget): Promise<ProbeResult> {
    const began = this.#parts.now();
    const result = await this.#ask(exit, target);
    if (isMisanswer(result)) this.#misansweredAfter = began;
    if (!result.ok) return result;
    this.#failing = undefined;
    this.stateOf(exit).timeouts.notePass(result.latencyMs, isHttps(target), this.#parts.now());
    await this.#exonerate(exit, began);
    return result;
  }

  /** It runs to the full timeout, whoever has stopped waiting: a late pass undoes an ejection. */
  #ask(exit: ExitPlan, target: HealthTarget): Promise<ProbeResult> {
    this.#fruitless++;
    this.#parts.report({ type: 'probed', exit: exit.id });
    return this.#parts.probe(exit, target, this.#parts.plan().timeoutMs);
  }

  async #exonerate(exit: ExitPlan, began: number): Promise<void> {
    const evidence = this.stateOf(exit);
    const wasSilent = this.isSilent;
    this.#noteWork(exit, began);
    const wasEjected = (evidence.ejectedAt ?? -Infinity) > began;
    if (wasEjected) {
      evidence.ejectedAt = undefined;
      await this.#parts.setHealth(exit, 'up');
    }
    if (wasEjected || wasSilent) this.#parts.report({ type: 'restored', exit: exit.id });
    this.#parts.changed();
  }

  #noteWork(exit: ExitPlan, after: number): void {
    this.stateOf(exit).noteWork(after);
    this.workedAfter = Math.max(this.workedAfter, after);
    this.#heardAt = this.#parts.now();
    this.#fruitless = 0;
    if (exit.country) this.#workedAfterIn.set(exit.country, Math.max(after, this.workedAfterIn(exit.country)));
    if (this.isSilent) this.#silenceEndedAt = this.#parts.now();
    this.isSilent = false;
  }

  #targetsOf(exit: ExitPlan): HealthTarget[] {
    const health = this.#parts.healthOf(exit);
    return health[1] && health[1].url === this.#preferredUrl ? health.toReversed() : health;
  }
}

export function anyOf<Item>(items: Item[]): Item {
  return items[Math.floor(Math.random() * items.length)]!;
}

function isHttps(target?: HealthTarget): boolean {
  return target?.url.startsWith('https:') ?? false;
}
