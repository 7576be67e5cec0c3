/** Notes the results of probes, of exits and of candidates. */
import { healthOf } from '../../../cluster/topology/topology.ts';
import { targetsOf } from '../../../config/sections/health.ts';
import type { Event } from '../events.ts';
import { exitById, recordToChange, vitalsOf, type State } from '../state.ts';
import { countProbe } from './budget.ts';
import { isSaturated } from './readings.ts';
import { addSample, isQuarantined, quarantine } from './record.ts';
import { judgeMixedProbe } from './suspicion.ts';
import { mayQuarantine } from './uplink.ts';

export function noteProbe(state: State, event: Event & { type: 'probed' }, now: number): void {
  const { result: first, second, startedAt } = event;
  const exit = exitById(state, event.exit);
  const vitals = exit && vitalsOf(state, exit);
  if (!exit || vitals?.probeStartedAt !== startedAt) return;
  vitals.probeStartedAt = undefined;
  vitals.probedAt = now;
  const results = second ? [first, second] : [first];
  for (const { bodyBytes } of results) countProbe(state, now, bodyBytes);
  const failure = results.find((result) => !result.ok);
  if (failure?.failure === 'timeout' && state.speedTesting?.exit === exit.id) return;

  const failedUrls = targetsOf(healthOf(state.setup.config, exit.pool)).flatMap(({ url }, index) =>
    results[index]?.ok === false ? [url] : [],
  );
  const answered = results.some(({ ok }) => ok);
  const verdict = !failure ? 'passed' : answered ? judgeMixedProbe(state, exit, failedUrls) : 'failed';
  vitals.failingUrls = failedUrls;
  vitals.doubted ||= verdict === 'undecided';
  if (verdict === 'undecided') return;
  const passed = verdict === 'passed';
  vitals.passes = passed ? vitals.passes + 1 : 0;
  vitals.failures = passed ? 0 : vitals.failures + 1;
  vitals.error = passed
    ? undefined
    : `${failure!.error}${answered ? ` at ${new URL(failedUrls[0]!).host}, which other exits reach` : ''}`;
  if (exit.status === 'down' && !passed && startedAt >= (vitals.uplinkSeenAt ?? Infinity)) vitals.failedAlone = true;
  if (answered) state.answeredAt = now;

  // A dead exit is probed far more often than a live one, which would swamp its window.
  if (!passed && (exit.status === 'down' || state.outageSince !== undefined)) return;
  // A core's first request pays for its warm-up.
  if (passed && (!first.ok || exit.status === 'starting' || isSaturated(state, exit))) return;
  const record = recordToChange(state, exit.pool, exit.upstream.id);
  addSample(record, now, passed && first.ok ? first.latencyMs : null);
  record.lastError = vitals.error;
  vitals.sampledAt = now;
}

export function noteScout(state: State, { pool, upstream, result }: Event & { type: 'scouted' }, now: number): void {
  const record = recordToChange(state, pool, upstream);
  countProbe(state, now);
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
  if (!mayQuarantine(state, now) || state.answeredAt === 0 || isQuarantined(record, now)) return;
  addSample(record, now, null);
  quarantine(record, now);
}
