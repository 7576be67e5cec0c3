import { MANY_EXITS } from '../../config/gateway-plan.ts';
import { total } from '../../lib/numbers.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Snapshot } from '../../supervisor/policy/state.ts';
import { sum, type Bytes } from '../../users/usage.ts';
import { Alerts, type AlertNews } from './alerts/alerts.ts';
import { updateNorms, type Norms } from './alerts/exit-problems.ts';
import { Incidents } from './alerts/incidents.ts';
import { problemsIn } from './alerts/problems.ts';
import { added, newHistory, NOTHING, recordHistory } from './reports/history.ts';
import { Timeline } from './reports/timeline.ts';

/** HAProxy adds up a busy connection's bytes only this often. */
const POINT_MS = 5 * SECOND;
const POINTS = (15 * MINUTE) / POINT_MS;
/** A longer pause between looks was a sleep, of which nothing is known. */
const LONGEST_STEP_MS = 10 * SECOND;

export interface Point {
  at: number;
  downMbps: number;
  upMbps: number;
  connections: number;
}

/** Watches the state as time passes, and keeps what people are shown of it. */
export class Monitor {
  readonly alerts = new Alerts();
  readonly incidents = new Incidents();
  readonly timeline = new Timeline();
  readonly history = newHistory();
  /** The last quarter of an hour, oldest first. */
  readonly throughput: Point[] = [];
  /** Since this supervisor started, by pool. */
  readonly moved = new Map<string, Bytes>();
  readonly #norms: Norms = new Map();
  readonly #byExit = new Map<string, Bytes>();
  #saved = new Map<string, number>();
  #sampledAt?: number;
  #point: Bytes & { ms: number } = { up: 0, down: 0, ms: 0 };

  /** Call it after every turn. `steady` is a clock that never jumps, and `now` the time of day. */
  look(state: Snapshot, storeTrouble: string | undefined, steady: number, now: number): AlertNews[] {
    this.#sampledAt ??= steady;
    // Many exits are gone through only once for each point.
    const hasMany = state.intent.exits.length > MANY_EXITS;
    const isDue = steady - this.#sampledAt >= 0.9 * (hasMany ? POINT_MS : SECOND);
    if (isDue) {
      this.#sample(state, Math.min(steady - this.#sampledAt, LONGEST_STEP_MS), now);
      this.#sampledAt = steady;
    }
    this.incidents.follow(state, now);
    if (hasMany && !isDue) return [];
    const news = this.alerts.follow(problemsIn(state, this.#norms, this.alerts, storeTrouble, now), steady, now);
    for (const { status, alert } of news) {
      const firing = status === 'firing';
      this.timeline.add({
        at: now,
        kind: 'alert',
        level: firing ? 'warn' : 'info',
        message: `${firing ? '' : 'cleared: '}${alert.message}`,
      });
    }
    return news;
  }

  restore(stored: ReadonlyMap<string, string>): void {
    this.alerts.stored.restore(stored);
    this.timeline.stored.restore(stored);
    this.history.restore(stored, added);
  }

  takeUnsaved(all: boolean): [string, string | undefined][] {
    return [this.alerts.stored, this.timeline.stored, this.history].flatMap((map) => map.takeUnsaved(all));
  }

  #sample(state: Snapshot, elapsedMs: number, now: number): void {
    const moved = this.#takeMoved(state);
    recordHistory(this.history, state, moved, elapsedMs, now);
    updateNorms(this.#norms, state, elapsedMs);
    for (const [pool, count] of state.health.redialsSaved)
      if (count !== this.#saved.get(pool)) this.timeline.addRedials(pool, count - (this.#saved.get(pool) ?? 0), now);
    this.#saved = new Map(state.health.redialsSaved);

    const { up, down } = [...moved.values()].reduce(sum, this.#point);
    const ms = this.#point.ms + elapsedMs;
    const isFull = ms >= POINT_MS - SECOND / 2;
    this.#point = isFull ? { up: 0, down: 0, ms: 0 } : { up, down, ms };
    if (!isFull) return;
    const connections = total([...state.byExit.values()].map(({ load }) => load.connections));
    // After the clock was set back, the old points would lie in the future.
    if (now < (this.throughput.at(-1)?.at ?? 0)) this.throughput.length = 0;
    this.throughput.push({ at: now, downMbps: (down * 8) / ms / 1000, upMbps: (up * 8) / ms / 1000, connections });
    if (this.throughput.length > POINTS) this.throughput.shift();
  }

  /** By exit id, for those that moved anything. */
  #takeMoved({ intent, byExit }: Snapshot): Map<string, Bytes> {
    for (const id of this.#byExit.keys()) if (!byExit.has(id)) this.#byExit.delete(id);
    const moved = new Map<string, Bytes>();
    for (const { id, pool } of intent.exits) {
      const was = this.#byExit.get(id) ?? NOTHING;
      const is = byExit.get(id)?.load.moved ?? was;
      if (is.up === was.up && is.down === was.down) continue;
      const since = { up: is.up - was.up, down: is.down - was.down };
      moved.set(id, since);
      this.#byExit.set(id, { ...is });
      this.moved.set(pool, sum(this.moved.get(pool), since));
    }
    return moved;
  }
}
