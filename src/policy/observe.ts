import { addSample, bench, isBenched } from '../health/record.ts';
import type { Exit } from '../topology/intent.ts';
import type { ExitReading } from '../topology/readings.ts';
import { healthOf } from '../topology/topology.ts';
import type { Event } from './events.ts';
import { exitById, isLive, recordToChange, vitalsOf, type State } from './state.ts';

/** Notes what an event says. It decides nothing, and passes over news of exits that are gone. */
export function observe(state: State, event: Event, now: number): void {
  switch (event.type) {
    case 'setup':
      state.setup = event.setup;
      state.setupChanged = true;
      return;
    case 'processes':
      for (const exit of state.intent.exits)
        vitalsOf(state, exit).process = event.byExit[exit.id] ?? { running: false, crashes: 0 };
      return;
    case 'readings':
      for (const reading of event.readings) {
        const exit = exitById(state, reading.exit);
        if (exit) noteReading(state, exit, reading, now);
      }
      return;
    case 'probed':
      return noteProbe(state, event, now);
    case 'scouted':
      return noteScout(state, event, now);
    case 'scoutEnded':
      if (state.scouting?.id === event.id) state.scouting = undefined;
      return;
  }
}

function noteReading(state: State, exit: Exit, reading: ExitReading, now: number): void {
  const vitals = vitalsOf(state, exit);
  vitals.readAt = now;
  vitals.connections = reading.connections;
  vitals.balancerDown = reading.down;
  if (reading.operatorSet) exit.hold = reading.operatorSet === 'ready' ? undefined : reading.operatorSet;
  // HAProxy does not count its checks, but it makes one per interval. They are the window's routine samples.
  if (!isLive(exit) || !reading.check?.ok || now - vitals.sampledAt < healthOf(state.setup.profile, exit.pool).interval)
    return;
  vitals.sampledAt = now;
  addSample(recordToChange(state, exit.pool, exit.upstream.id), now, reading.check.ms);
}

function noteProbe(state: State, { exit: id, startedAt, result }: Event & { type: 'probed' }, now: number): void {
  const exit = exitById(state, id);
  const vitals = exit && vitalsOf(state, exit);
  if (!exit || vitals?.probeStartedAt !== startedAt) return;
  vitals.probeStartedAt = undefined;
  vitals.probedAt = now;
  vitals.passes = result.ok ? vitals.passes + 1 : 0;
  vitals.failures = result.ok ? 0 : vitals.failures + 1;
  vitals.error = result.ok ? undefined : result.error;
  if (result.ok) state.answeredAt = now;
  // A dead exit is probed far more often than a live one, which would swamp its window.
  else if (exit.status === 'down' || state.outageSince !== undefined) return;
  const record = recordToChange(state, exit.pool, exit.upstream.id);
  addSample(record, now, result.ok ? result.latencyMs : null);
  record.lastError = vitals.error;
  vitals.sampledAt = now;
}

function noteScout(state: State, { pool, upstream, result }: Event & { type: 'scouted' }, now: number): void {
  const record = recordToChange(state, pool, upstream);
  if (result.ok) {
    state.answeredAt = now;
    addSample(record, now, result.latencyMs);
    record.bench = undefined;
    state.searches.get(pool)?.answers.set(upstream, { at: now, address: result.address });
    return;
  }
  record.triedAt = now;
  record.lastError = result.error;
  // A failure counts against an upstream only while something else shows that the uplink works.
  if (state.outageSince !== undefined || state.answeredAt === 0 || isBenched(record, now)) return;
  addSample(record, now, null);
  bench(record, now);
}
