import { SECOND } from '../../../lib/units.ts';
import { vitalsOf, type State } from '../state.ts';
import { tell, type Turn } from '../turn.ts';

/** How long before an outage is noticed its failures may have begun, beyond one health interval. */
const NOTICE_LAG_MS = 20 * SECOND;

/** While nothing at all answers, nobody is blamed. One answer, from an exit or a candidate, ends that. */
export function watchUplink(turn: Turn): void {
  const { state, now } = turn;
  for (const exit of state.intent.exits) {
    const vitals = vitalsOf(state, exit);
    if (exit.status !== 'down' || state.outageSince !== undefined)
      Object.assign(vitals, { uplinkSeenAt: undefined, failedAlone: false });
    else if (state.answeredAt > exit.since) vitals.uplinkSeenAt ??= now;
    if (exit.status === 'down' && vitals.stall === 'confirmed') vitals.failedAlone = true;
  }
  if (state.outageSince !== undefined) {
    if (state.answeredAt <= state.outageSince) return;
    state.outageSince = undefined;
    tell(turn, undefined, 'a server answers again, so the uplink works');
    return probeAllAfresh(state);
  }
  // HAProxy does not check an exit in maintenance, so its status is old news.
  const tried = state.intent.exits.filter((exit) => exit.status !== 'starting' && exit.hold !== 'maint');
  if (tried.length === 0 || tried.some((exit) => exit.status !== 'down')) return;
  const downSince = tried.map((exit) => exit.since);
  if (state.answeredAt >= Math.max(...downSince)) return;
  state.outageSince = now;
  forgiveSince(state, Math.max(...downSince) - state.setup.config.health.interval - NOTICE_LAG_MS);
  tell(
    turn,
    undefined,
    'no exit answers: the uplink or the health URL may be at fault, so nobody is benched until a server answers',
    'warn',
  );
}

/** What failed on one network may work on the next, and what was under way during a sleep has timed out through no fault of its own. */
export function startOverOnNewNetwork(state: State, now: number): void {
  for (const [key, record] of state.records) {
    if (!record.bench && record.benchings === 0) continue;
    Object.assign(record, { bench: undefined, benchings: 0 });
    state.unsaved.records.add(key);
  }
  for (const search of state.searches.values()) Object.assign(search, { since: now, rounds: 0 });
  for (const vitals of state.vitals.values()) vitals.timers.clear();
  // Failures count again once something has answered.
  state.answeredAt = 0;
  state.blamelessUntil = now + state.setup.config.health.timeout + NOTICE_LAG_MS;
  probeAllAfresh(state);
}

/** Whether a failure now counts against its upstream. */
export function mayQuarantine(state: State, now: number): boolean {
  return state.outageSince === undefined && now >= state.blamelessUntil;
}

/** Drops the probes under way, whose failure would be old news. */
function probeAllAfresh(state: State): void {
  for (const exit of state.intent.exits)
    Object.assign(vitalsOf(state, exit), { doubted: true, probeStartedAt: undefined });
  for (const search of state.searches.values()) search.nextRoundAt = 0;
}

/** Takes back the failures and benches from `time` on. */
function forgiveSince(state: State, time: number): void {
  for (const [key, record] of state.records) {
    if (record.triedAt < time && (record.bench?.since ?? 0) < time) continue;
    record.samples = record.samples.filter(({ at, ms }) => ms !== null || at < time);
    if (record.bench && record.bench.since >= time) {
      record.bench = undefined;
      record.benchings = Math.max(0, record.benchings - 1);
    }
    state.unsaved.records.add(key);
  }
}
