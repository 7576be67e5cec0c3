/** The state's times are times of day, since they are stored and shown. This keeps them true when the clock is not. */
import { SECOND } from '../../lib/units.ts';
import type { State } from './state.ts';

const TIME_KEY = /^(at|since|until)$|(At|Since|Until)$/;
/** Later than a wait, which is what such a key would otherwise hold. 0 stands for "never". */
const FIRST_TIME = 1e6 * SECOND;

/** Nothing that is being waited for or counted down sees the jump. What is on record moves only if it would lie in the future. */
export function followJump(state: State, byMs: number): void {
  const { intent, vitals, memories, searches, scouting, speedTesting } = state;
  shift([intent.exits, vitals, memories, searches, scouting, speedTesting], byMs);
  for (const { timers } of [...vitals.values(), ...memories.values()])
    for (const [name, since] of timers) timers.set(name, since + byMs);
  state.lookedAt += byMs;
  if (state.outageSince !== undefined) state.outageSince += byMs;
  if (byMs < 0) shift(recordsOf(state), byMs);
}

/** For what was stored before the clock was set back, while no supervisor ran. */
export function undoFuture(state: State, now: number): void {
  for (const [key, record] of state.records) if (record.triedAt > now) state.unsaved.records.add(key);
  for (const each of [...state.intent.exits, ...recordsOf(state)]) {
    const {
      at = 0,
      since = 0,
      triedAt = 0,
      latest,
    } = each as { at?: number; since?: number; triedAt?: number; latest?: { at: number } };
    const ahead = Math.max(at, since, triedAt, latest?.at ?? 0) - now;
    if (ahead > 0) shift(each, -ahead);
  }
}

function recordsOf({ records, speeds, egresses, failovers, backgroundBatches, overrides }: State): object[] {
  return [
    ...records.values(),
    ...speeds.values(),
    ...egresses.values(),
    ...failovers,
    ...backgroundBatches,
    ...overrides.bans.values(),
  ];
}

function shift(value: unknown, byMs: number): void {
  if (typeof value !== 'object' || value === null) return;
  if (value instanceof Map) return value.forEach((each) => shift(each, byMs));
  const fields = value as Record<string, unknown>;
  for (const [key, field] of Object.entries(fields)) {
    if (typeof field === 'number' && field > FIRST_TIME && TIME_KEY.test(key)) fields[key] = field + byMs;
    else shift(field, byMs);
  }
}
