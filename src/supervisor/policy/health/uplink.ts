import { isDown, isStarting, type Exit } from '../../../cluster/topology/intent.ts';
import { SECOND } from '../../../lib/units.ts';
import { changeRecord, exitsOf, exitState, hasAllExits, ordinaryExits, poolState, type State } from '../state.ts';
import { log, timeOfDayAt, type Moment, type Turn } from '../turn.ts';
import { quarantined } from './record.ts';
import { CLEARED } from './state.ts';

/** How long before an outage is noticed its failures may have begun, beyond one health interval. */
const NOTICE_LAG_MS = 20 * SECOND;

/** While nothing at all answers, nobody is blamed. One answer, from an exit or a candidate, ends that. */
export function watchUplink(turn: Turn): void {
  const { state, steady } = turn;
  const { uplink } = state;
  if (uplink.answeredAt > (uplink.outageSince ?? Infinity)) {
    uplink.outageSince = undefined;
    log(turn, undefined, 'a server answers again, so the uplink works');
    probeAllAfresh(state);
  }
  for (const exit of ordinaryExits(state)) {
    const { health } = exitState(state, exit);
    if (!isDown(exit) || uplink.outageSince !== undefined)
      Object.assign(health, { uplinkSeenAt: undefined, failedAlone: false });
    else if (uplink.answeredAt > exit.since) health.uplinkSeenAt ??= steady;
    if (isDown(exit) && health.stall === 'confirmed') health.failedAlone = true;
  }
  if (uplink.outageSince !== undefined) return;
  // HAProxy does not check an exit in maintenance, so its status is old news.
  const tried = ordinaryExits(state).filter((exit) => !isStarting(exit) && exit.hold !== 'maint');
  const silences = state.intent.pools.flatMap(({ name }) => {
    const doubt = hasAllExits(state, name) ? poolState(state, name).allExits.doubt : undefined;
    return doubt?.isSilent && !state.intent.deadUrls ? doubt.since : [];
  });
  const allDownSince = Math.max(...tried.map((exit) => exit.since), ...silences);
  if (tried.length + silences.length === 0 || !tried.every(isDown) || uplink.answeredAt >= allDownSince) return;
  uplink.outageSince = steady;
  forgiveSince(state, timeOfDayAt(state, allDownSince) - state.setup.config.health.interval - NOTICE_LAG_MS);
  log(
    turn,
    undefined,
    'no exit answers: the uplink or the health URL may be at fault, so none is quarantined until a server answers',
    'warn',
  );
}

/**
 * When an exit works after all, what took its whole pool down was not the servers' doing. All return together, so that
 * no site moves. Fresh probes then tell whether it was the uplink or the health URL.
 */
export function recallPool(state: State, witness: Exit, by: 'probe' | 'traffic'): void {
  const isInDoubt = (exit: Exit): boolean => {
    const { silentAt, unreachable, failedAlone } = exitState(state, exit).health;
    const isOutage = by === 'traffic' && state.uplink.outageSince !== undefined && exit.unproven && !unreachable;
    return (silentAt !== undefined || (isDown(exit) && !!isOutage)) && (exit === witness || !failedAlone);
  };
  if (hasAllExits(state, witness.pool) || !isInDoubt(witness)) return;
  for (const exit of exitsOf(state, witness.pool).filter(isInDoubt)) {
    const { health } = exitState(state, exit);
    const failingUrls = health.failingUrls.filter((url) => state.intent.deadUrls?.includes(url));
    Object.assign(health, { ...CLEARED, failingUrls, passes: 1, suspect: true, probeStartedAt: undefined });
  }
}

/** What failed on one network may work on the next, and what was under way during a sleep has timed out through no fault of its own. */
export function startOverOnNewNetwork({ state, steady }: Moment): void {
  const { records } = state.health;
  for (const [key, record] of records)
    if (record.quarantine || record.quarantines > 0)
      records.set(key, { ...record, quarantine: undefined, quarantines: 0 });
  for (const search of state.discovery.searches.values()) Object.assign(search, { since: steady, rounds: 0 });
  for (const { timers } of state.byExit.values()) timers.clear();
  // Failures count again once something has answered.
  state.uplink.answeredAt = 0;
  state.uplink.graceUntil = steady + state.setup.config.health.timeout + NOTICE_LAG_MS;
  probeAllAfresh(state);
  // An all-exits pool is too large for that: only what has failed gets another try.
  for (const exit of state.intent.exits) {
    const { health } = exitState(state, exit);
    if (isDown(exit) || health.probeStartedAt !== undefined)
      Object.assign(health, { suspect: true, probeStartedAt: undefined });
  }
  for (const { allExits } of state.byPool.values()) allExits.askedAt = 0;
}

/** Whether a failure now counts against its upstream. */
export function mayQuarantine({ state: { uplink }, steady }: Moment): boolean {
  return uplink.outageSince === undefined && steady >= uplink.graceUntil;
}

/** Quarantines a failed exit's upstream, unless the uplink may be at fault. */
export function blameUpstream(moment: Moment, { pool, upstream }: Exit): void {
  if (mayQuarantine(moment)) changeRecord(moment.state, pool, upstream.id, (record) => quarantined(record, moment.now));
}

/** Drops the probes under way, whose failure would be old news. */
function probeAllAfresh(state: State): void {
  for (const exit of ordinaryExits(state))
    Object.assign(exitState(state, exit).health, { suspect: true, probeStartedAt: undefined });
  for (const search of state.discovery.searches.values()) search.nextRoundAt = 0;
}

/** Takes back the failures and quarantines from a time of day on. */
export function forgiveSince({ health: { records } }: State, time: number): void {
  for (const [key, record] of records) {
    const isLifted = (record.quarantine?.since ?? 0) >= time;
    if (record.triedAt < time && !isLifted) continue;
    records.set(key, {
      ...record,
      samples: record.samples.filter(({ at, ms }) => ms !== null || at < time),
      ...(isLifted && { quarantine: undefined, quarantines: Math.max(0, record.quarantines - 1) }),
    });
  }
}
