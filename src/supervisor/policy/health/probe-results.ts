/** Notes the results of probes, of exits and of candidates. */
import { isDown, isStarting, predecessorOf, type Exit } from '../../../cluster/topology/intent.ts';
import { healthOf } from '../../../cluster/topology/topology.ts';
import { targetsOf } from '../../../config/profile/sections/health.ts';
import { isMisanswer } from '../../../upstreams/probing/probe.ts';
import type { Event } from '../events.ts';
import { changeRecord, exitById, exitState } from '../state.ts';
import { timeOfDayAt, type Moment } from '../turn.ts';
import { countProbe } from './budget.ts';
import { hasNoHealthUrl, notePass } from './health-urls.ts';
import { isSaturated } from './readings.ts';
import { isQuarantined, quarantined, withSample } from './record.ts';
import { CLEARED } from './state.ts';
import { neighboursOf, weighMixedProbe } from './suspicion.ts';
import { forgiveSince, mayQuarantine, recallPool } from './uplink.ts';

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

  const urls = targetsOf(healthOf(state.setup.config, exit.pool)).map(({ url }) => url);
  const failedUrls = urls.filter((_, index) => results[index]?.ok === false);
  for (const url of urls.filter((_, index) => results[index]?.ok)) notePass(state, url, startedAt);
  const answered = results.some(({ ok }) => ok);
  const outcome = !failure ? 'passed' : answered ? weighMixedProbe(state, exit, failedUrls) : 'failed';
  health.sameResults = String(failedUrls) === String(health.failingUrls) ? health.sameResults + 1 : 1;
  health.failingUrls = failedUrls;
  // A URL that is known to be down says nothing of the exit.
  const isLost = failedUrls.some(
    (url) => !state.intent.deadUrls?.includes(url) && (!answered || health.sameResults === 1),
  );
  const { series } = exitState(state, exit).traffic;
  if (series?.left) Object.assign(series, { left: series.left - 1, passed: [...series.passed, !isLost] });
  health.suspect ||= outcome === 'undecided';
  if (outcome === 'undecided') return;
  const passed = outcome === 'passed';
  countResult(moment, exit, passed, startedAt);
  health.isIntercepted = isMisanswer(failure);
  const where = answered && failedUrls[0] ? ` at ${new URL(failedUrls[0]).host}, which other exits reach` : '';
  health.error = failure && !passed ? `${failure.error}${where}` : undefined;
  if (isDown(exit) && !passed && startedAt >= (health.uplinkSeenAt ?? Infinity)) health.failedAlone = true;
  if (answered) state.uplink.answeredAt = steady;

  // A dead exit is probed far more often than a live one, which would swamp its window.
  if (!passed && (isDown(exit) || state.uplink.outageSince !== undefined)) return;
  // Real traffic has the last word on an exit that is up.
  if (
    !passed &&
    (hasNoHealthUrl(state, exit.pool) || (health.failures > 1 && health.carriedAt >= (health.failingSince ?? 0)))
  )
    return;
  const neighbours = neighboursOf(state, exit);
  if (!passed && neighbours.length > 0 && neighbours.every((other) => other.health.failures > 0)) {
    const since = Math.min(startedAt, ...neighbours.map((other) => other.health.failingSince ?? startedAt));
    // What fails for all at once is no fault of any of them.
    return forgiveSince(state, timeOfDayAt(state, since));
  }
  // When a second core on the same upstream fails, the first must not be swapped out for it.
  if (!passed && exitById(state, predecessorOf(exit))?.upstream.id === exit.upstream.id) return;
  // A core's first request pays for its warm-up.
  if (passed && (!first.ok || isStarting(exit) || isSaturated(state, exit))) return;
  const ms = passed && first.ok ? first.latencyMs : null;
  changeRecord(state, exit.pool, exit.upstream.id, (record) => withSample(record, now, ms, health.error));
  health.sampledAt = steady;
}

function countResult({ state, steady }: Moment, exit: Exit, passed: boolean, startedAt: number): void {
  const { health } = exitState(state, exit);
  if (passed) {
    const { passes, failingUrls } = health;
    recallPool(state, exit, 'probe');
    Object.assign(health, { ...CLEARED, failingSince: undefined, failingUrls, passes: passes + 1 });
    return;
  }
  if (health.failures === 0) health.failedAt = steady;
  // Whether the neighbours pass tells the exit from the health URL.
  if (health.failures === 0 && !isDown(exit))
    for (const other of neighboursOf(state, exit)) other.health.suspect ||= other.health.failures === 0;
  Object.assign(health, { passes: 0, failures: health.failures + 1, failingSince: health.failingSince ?? startedAt });
}

export function noteLook({ state }: Moment, { exit: id, startedAt, cause }: Event & { type: 'looked' }): void {
  const exit = exitById(state, id);
  const health = exit && exitState(state, exit).health;
  if (health?.failures) Object.assign(health, { lookedAt: startedAt, unreachable: cause && { at: startedAt, cause } });
}

export function noteScout(moment: Moment, { pool, upstream, url, result }: Event & { type: 'scouted' }): void {
  const { state, now, steady } = moment;
  const search = state.discovery.searches.get(pool);
  const sighting = { at: steady, address: result.address };
  countProbe(moment);
  if (result.address) state.discovery.addresses.set(upstream, result.address);
  if (result.ok) {
    state.uplink.answeredAt = steady;
    notePass(state, url, steady - result.latencyMs);
    search?.answers.set(upstream, sighting);
  } else if (result.mayWork) {
    search?.reached.set(upstream, sighting);
    if (state.intent.deadUrls?.includes(url))
      return changeRecord(state, pool, upstream, (record) => ({ ...record, triedAt: now }));
  }
  changeRecord(state, pool, upstream, (record) => {
    if (result.ok) return { ...withSample(record, now, result.latencyMs), quarantine: undefined };
    // A failure counts against an upstream only while something else shows that the uplink works.
    return mayQuarantine(moment) && state.uplink.answeredAt !== 0 && !isQuarantined(record, now)
      ? quarantined(withSample(record, now, null, result.error), now)
      : { ...record, triedAt: now, lastError: result.error };
  });
}
