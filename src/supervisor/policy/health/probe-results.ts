/** Notes the results of probes, of exits and of candidates. */
import { isDown, isStarting, predecessorOf } from '../../../cluster/topology/intent.ts';
import { healthOf } from '../../../cluster/topology/topology.ts';
import { targetsOf } from '../../../config/profile/sections/health.ts';
import type { Event } from '../events.ts';
import { changeRecord, exitById, exitState } from '../state.ts';
import type { Moment } from '../turn.ts';
import { countProbe } from './budget.ts';
import { isSaturated } from './readings.ts';
import { isQuarantined, quarantined, withSample } from './record.ts';
import { weighMixedProbe } from './suspicion.ts';
import { mayQuarantine } from './uplink.ts';

export function noteProbe(moment: Moment, event: Event & { type: 'probed' }): void {
  const { state, now, steady } = moment;
  const { result: first, second, startedAt } = event;
  const exit = exitById(state, event.exit);
  const health = exit && exitState(state, exit).health;
  if (!exit || health?.probeStartedAt !== startedAt) return;
  health.probeStartedAt = undefined;
  health.probedAt = steady;
  const results = second ? [first, second] : [first];
  for (const { bodyBytes } of results) countProbe(moment, bodyBytes);
  const failure = results.find((result) => !result.ok);
  if (failure?.failure === 'timeout' && state.health.speedTest?.exit === exit.id) return;

  const failedUrls = targetsOf(healthOf(state.setup.config, exit.pool)).flatMap(({ url }, index) =>
    results[index]?.ok === false ? [url] : [],
  );
  const answered = results.some(({ ok }) => ok);
  const outcome = !failure ? 'passed' : answered ? weighMixedProbe(state, exit, failedUrls) : 'failed';
  health.failingUrls = failedUrls;
  health.suspect ||= outcome === 'undecided';
  if (outcome === 'undecided') return;
  const passed = outcome === 'passed';
  health.passes = passed ? health.passes + 1 : 0;
  health.failures = passed ? 0 : health.failures + 1;
  const where = answered && failedUrls[0] ? ` at ${new URL(failedUrls[0]).host}, which other exits reach` : '';
  health.error = failure && !passed ? `${failure.error}${where}` : undefined;
  if (isDown(exit) && !passed && startedAt >= (health.uplinkSeenAt ?? Infinity)) health.failedAlone = true;
  if (answered) state.uplink.answeredAt = steady;

  // A dead exit is probed far more often than a live one, which would swamp its window.
  if (!passed && (isDown(exit) || state.uplink.outageSince !== undefined)) return;
  // When a second core on the same upstream fails, the first must not be swapped out for it.
  if (!passed && exitById(state, predecessorOf(exit))?.upstream.id === exit.upstream.id) return;
  // A core's first request pays for its warm-up.
  if (passed && (!first.ok || isStarting(exit) || isSaturated(state, exit))) return;
  const ms = passed && first.ok ? first.latencyMs : null;
  changeRecord(state, exit.pool, exit.upstream.id, (record) => withSample(record, now, ms, health.error));
  health.sampledAt = steady;
}

export function noteScout(moment: Moment, { pool, upstream, result }: Event & { type: 'scouted' }): void {
  const { state, now, steady } = moment;
  countProbe(moment);
  if (result.ok) {
    state.uplink.answeredAt = steady;
    state.discovery.searches.get(pool)?.answers.set(upstream, { at: steady, address: result.address });
  }
  changeRecord(state, pool, upstream, (record) => {
    if (result.ok) return { ...withSample(record, now, result.latencyMs), quarantine: undefined };
    // A failure counts against an upstream only while something else shows that the uplink works.
    return mayQuarantine(moment) && state.uplink.answeredAt !== 0 && !isQuarantined(record, now)
      ? quarantined(withSample(record, now, null, result.error), now)
      : { ...record, triedAt: now, lastError: result.error };
  });
}
