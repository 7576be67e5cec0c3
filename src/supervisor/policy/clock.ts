/**
 * Waits are on the steady clock and need nothing from here. What is stored has times of day, which must not lie in the
 * future: a quarantine or a cooldown would last for as long as the clock was set back.
 */
import { withTimesMoved } from '../../cluster/topology/intent.ts';
import type { HealthRecord } from './health/record.ts';
import type { SpeedRecord } from './health/speed.ts';
import type { State } from './state.ts';
import type { Moment } from './turn.ts';

export function followJump(state: State, byMs: number): void {
  state.intent.clockSkew += byMs;
  if (byMs < 0) moveStored(state, () => byMs);
}

/** For what was stored before the clock was set back, while no supervisor ran. */
export function undoFuture({ state, now, steady }: Moment): void {
  state.intent.exits = state.intent.exits.map((exit) => withTimesMoved(exit, Math.min(0, steady - exit.since)));
  moveStored(state, (latest) => Math.min(0, now - latest));
}

/** `shiftFor` gives how far to move a value, from when it last changed. */
function moveStored({ health, placement, discovery, overrides }: State, shiftFor: (latest: number) => number): void {
  const move = <T>(map: Map<string, T>, latestOf: (value: T) => number, moved: (value: T, byMs: number) => T): void => {
    for (const [key, value] of map) {
      const byMs = shiftFor(latestOf(value));
      if (byMs !== 0) map.set(key, moved(value, byMs));
    }
  };
  move(health.records, ({ triedAt }) => triedAt, movedRecord);
  move(health.speeds, ({ latest }) => latest.at, movedSpeed);
  move(placement.egresses, ({ at }) => at, movedAt);
  move(
    overrides.bans,
    ({ at }) => at,
    (ban, byMs) => ({ ...movedAt(ban, byMs), until: ban.until && ban.until + byMs }),
  );
  for (const each of [...placement.failovers, ...discovery.backgroundBatches]) each.at += shiftFor(each.at);
}

function movedAt<T extends { at: number }>(value: T, byMs: number): T {
  return { ...value, at: value.at + byMs };
}

function movedSpeed({ latest, history }: SpeedRecord, byMs: number): SpeedRecord {
  return { latest: movedAt(latest, byMs), history: history.map((each) => movedAt(each, byMs)) };
}

function movedRecord(record: HealthRecord, byMs: number): HealthRecord {
  const { samples, triedAt, usedAt, quarantine } = record;
  return {
    ...record,
    samples: samples.map((each) => movedAt(each, byMs)),
    triedAt: triedAt && triedAt + byMs,
    usedAt: usedAt && usedAt + byMs,
    quarantine: quarantine && { since: quarantine.since + byMs, until: quarantine.until + byMs },
  };
}
